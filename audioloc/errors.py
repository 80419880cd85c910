"""The one exception for faults in what the user gave."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input is at fault. The message names the cause and the cure; commands exit with status 2."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known word nearest to a misspelt one, or else all of them."""
    choices = list(known)
    nearest = get_close_matches(word.lower()[:100], choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices)}."
