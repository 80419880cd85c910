"""`--sources`: another count of talkers, decided on the saved evidence."""

from audioloc.editing.sources import Sources
from audioloc.errors import InputError
from audioloc.result import Result


def set_count(sources: Sources, count: int, result: Result) -> None:
    raise InputError("This result has no evidence.npz, so its count cannot be set. Use --merge and --move.")
