"""How the hot loops are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from numba import njit

from audioloc.support.kernel_cache import guard_cache, warn_uncached

Function = TypeVar("Function", bound=Callable[..., Any])

# Options that numba does not document. They save time and change no result, so each is used only if numba knows it.
_UNDOCUMENTED = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"\nfrom (audioloc[\w.]*) import (\([^)]*|.*)")


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Return `numba.njit` with a cache that cannot go stale.

    A kernel holds copies of the kernels and constants that it uses, but numba watches the kernel's own file alone.
    It names a cache entry after the function, so that name is given a digest of all the sources.
    """
    options["no_cfunc_wrapper"] = True  # no kernel is called from C
    options = {name: value for name, value in options.items() if name not in _UNDOCUMENTED or _is_known(name)}

    def decorate(function: Function) -> Function:
        function.__qualname__ += f"_{_digest(function.__module__)}"
        dispatcher: Any
        try:
            dispatcher = njit(cache=True, **options)(function)
        except (RuntimeError, OSError):  # numba finds no folder that it may write, as in a read-only container
            warn_uncached()
            dispatcher = njit(**options)(function)
        else:
            guard_cache(dispatcher, allocates=options.get("_nrt", True))
        return dispatcher

    return decorate


def _is_known(option: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, option)


# For vectorised loops. Free of the GIL, so that threads can share the work. Inlined into the kernels that call them:
# otherwise, with fastmath, a process that compiles them rounds differently from one that loads them from the cache.
_VECTORISED = {"fastmath": True, "nogil": True, "forceinline": True, "error_model": "numpy"}
kernel = compiled(**_VECTORISED)
lean = compiled(**_VECTORISED, _nrt=False)
"""For a kernel that makes no array on the heap. It counts no references, so it compiles sooner and runs faster."""
part = compiled(**_VECTORISED, _nrt=False, no_cpython_wrapper=True)
"""For a lean one that only kernels call."""


@cache
def _digest(module: str) -> str:
    """Return a digest of a module's source, and that of every module of ours that it imports, however indirectly."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += _imports(name)
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()[:12]


@cache
def _imports(module: str) -> list[str]:
    statements = _IMPORT.findall(_source(module))
    named = [(home, *(f"{home}.{name}" for name in re.findall(r"\b[a-z_]+\b", names))) for home, names in statements]
    return [name for names in named for name in names if _source(name)]


@cache
def _source(module: str) -> str:
    """Return nothing for a name that is no module. A package's __init__ only hands names on."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""
