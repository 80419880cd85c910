"""The methods from outside: those that scripts register, and those that installed packages offer."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from audioloc.errors import InputError
from audioloc.extend.interface import Method
from audioloc.support.text import brief, printable

GROUP = "audioloc.methods"
# The last three are sweeps' baselines.
RESERVED = ("auto", "amend", "amend-lms", "amend-nlms", "ekf", "kalman-ar", "normmusic", "srp", "auxiva")

_registered: dict[str, Method] = {}


def register(name: str, method: Method) -> None:
    """Make `method=name` work in this process. Commands and workers know only the methods of installed packages."""
    if not isinstance(method, Method):
        raise InputError(f"register takes an audioloc.extend.Method, not {brief(method)}. Give Method(tracker=...).")
    if name.lower() in RESERVED:
        raise InputError(f"The name {brief(name)} is one of audioloc's own. Choose another.")
    _registered[name.lower()] = method


def names() -> list[str]:
    """Return every name, without importing any package."""
    return sorted({*_registered, *_offers()})


def origin(name: str) -> str:
    """Return the package and the version that a method comes from; nothing for one of ours."""
    return " and ".join(map(_package, _offers().get(name.lower(), [])))


def check_origin(name: str, wanted: str) -> None:
    """On a worker, fail unless the method is the driver's. It is no InputError, so the task is tried again later."""
    if origin(name) != wanted:
        raise RuntimeError(
            f"the worker has {origin(name) or 'no package'} for the method {name}. Install {wanted} there."
        )


def find(name: str) -> Method | None:
    """Return the method of that name. Only its own package is imported, so a broken one harms no other method."""
    if (name := name.lower()) in _registered or name not in _offers():
        return _registered.get(name)
    offer, *rivals = _offers()[name]
    if rivals:
        raise InputError(f"The method {brief(name)} is offered by {origin(name)}. Uninstall all but one.")
    try:
        method = offer.load()
    except Exception as error:
        raise InputError(
            f"The method {brief(name)} of {origin(name)} did not load ({type(error).__name__}: {printable(error)}). "
            "Mend that package, or install it again."
        ) from error
    if not isinstance(method, Method):
        raise InputError(
            f"{origin(name)} offers {brief(offer.value)} as the method {brief(name)}, but it is no "
            "audioloc.extend.Method. Point the entry point at a Method(tracker=..., separator=...)."
        )
    return method


@cache
def _offers() -> dict[str, list[EntryPoint]]:
    offers: dict[str, list[EntryPoint]] = {}
    for offer in entry_points(group=GROUP):
        if offer.name.lower() not in RESERVED:
            offers.setdefault(offer.name.lower(), []).append(offer)
    return offers


def _package(offer: EntryPoint) -> str:
    return printable(f"{offer.dist.name} {offer.dist.version}" if offer.dist else offer.module)
