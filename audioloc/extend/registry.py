"""The methods from outside: those that scripts register, that installed packages offer, or that `module:name` names."""

import hashlib
import re
import sys
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType

from audioloc.errors import InputError
from audioloc.extend.interface import Method
from audioloc.support.text import brief, printable

GROUP = "audioloc.methods"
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
    """Return the package and the version that a method comes from; nothing for one of ours.

    A module has no version, so a digest of its file stands for one.
    """
    if _is_reference(name):
        module = _module(name)
        code = Path(module.__file__).read_bytes() if module.__file__ else b""
        return f"{module.__name__} {hashlib.sha256(code).hexdigest()[:12]}"
    return " and ".join(map(_package, _offers().get(name.lower(), [])))


def check_origin(name: str, wanted: str) -> None:
    """On a worker, fail unless the method is the driver's. It is no InputError, so the task is tried again later."""
    if origin(name) != wanted:
        raise RuntimeError(
            f"the worker has {origin(name) or 'no package'} for the method {name}. Install {wanted} there."
        )


def find(name: str) -> Method | None:
    """Return the method of that name. Only its own package is imported, so a broken one harms no other method."""
    if _is_reference(name):
        if not isinstance(method := getattr(_module(name), name.partition(":")[2], None), Method):
            raise InputError(
                f"{brief(name)} is no audioloc.extend.Method. Give the name of a Method(tracker=..., separator=...)."
            )
        return method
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


def _is_reference(name: str) -> bool:
    return ":" in name and name.lower() not in names()


def _module(reference: str) -> ModuleType:
    """Import the module of `module:name`, from Python's path or else from the current folder."""
    if not (match := re.fullmatch(r"(\w+(?:\.\w+)*?)(?:\.py)?:\w+", reference)):
        raise InputError(f"{brief(reference)} names no method. For `simple` in ./mine.py, write mine:simple.")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)  # last, so that a file there hides no library
    try:
        return import_module(match[1])
    except Exception as error:
        raise InputError(
            f"The module {brief(match[1])} did not load ({type(error).__name__}: {printable(error)}). "
            "Mend it, or run the command in the folder that holds it."
        ) from error


@cache
def _offers() -> dict[str, list[EntryPoint]]:
    offers: dict[str, list[EntryPoint]] = {}
    for offer in entry_points(group=GROUP):
        if offer.name.lower() not in RESERVED:
            offers.setdefault(offer.name.lower(), []).append(offer)
    return offers


def _package(offer: EntryPoint) -> str:
    return printable(f"{offer.dist.name} {offer.dist.version}" if offer.dist else offer.module)
