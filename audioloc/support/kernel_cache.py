"""Makes numba's cache quicker to load, and harmless when it fails.

numba has no public way to do either, so this is the one place that reaches into its dispatcher. Each step into it
may fail, on a new release or a full disk. The cost is then only time: numba's own loader serves, or the kernel is
compiled anew.
"""

import logging
from contextlib import suppress
from functools import cache
from typing import Any

UNCACHED = (
    "warning: numba's cache cannot be written, so every run starts slowly: it compiles anew. "
    "Free some space there, or set NUMBA_CACHE_DIR to a folder that can be written and is kept."
)


@cache
def warn_uncached() -> None:
    """Say so, once in a process."""
    logging.getLogger("audioloc").warning(UNCACHED)


def guard_cache(dispatcher: Any, *, allocates: bool) -> None:
    """Wrap the cache of what `njit(cache=True)` returned. allocates: the kernel needs numba's runtime."""
    with suppress(AttributeError):
        dispatcher._cache = _GuardedCache(dispatcher._cache, allocates)  # noqa: SLF001


class _GuardedCache:
    def __init__(self, own: Any, allocates: bool) -> None:
        self._own, self._allocates = own, allocates

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def load_overload(self, *arguments: Any, **keys: Any) -> Any:
        """Return the compiled kernel, or None to have it compiled."""
        with suppress(Exception):
            return self._load_quickly(*arguments, **keys)
        with suppress(Exception):
            return self._own.load_overload(*arguments, **keys)
        with suppress(Exception):
            self._own.flush()  # a damaged index would also stop the new kernel from being saved
        return None

    def save_overload(self, *arguments: Any, **keys: Any) -> None:
        try:
            self._own.save_overload(*arguments, **keys)
        except Exception:
            warn_uncached()

    def _load_quickly(self, signature: Any, context: Any) -> Any:
        """numba's own loader first imports the whole compiler, which would be a quarter of a short run."""
        if self._allocates:
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
        return self._own._load_overload(signature, context)  # noqa: SLF001
