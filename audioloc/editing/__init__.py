"""Corrections to a result: names, mergers, moves, kinds and the count; and undoing them."""

from audioloc.editing.apply import edited
from audioloc.editing.folder import Outdated, edit_folder, revision, rewriting, write_again
from audioloc.editing.words import Edit

__all__ = ["Edit", "Outdated", "edit_folder", "edited", "revision", "rewriting", "write_again"]
