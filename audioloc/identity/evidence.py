"""What was heard in a span of a recording, apart from what is decided about it."""

import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.identity.rows import ROW, Rows, joined
from audioloc.identity.voices.base import Embedding, VoiceModel
from audioloc.support.text import printable

FORMAT = 1
IDS_PER_INTERVAL = 100  # far more tracklets than can begin in one interval


@dataclass(frozen=True, eq=False)
class Evidence:
    """Plain data: it holds no sound, and no decision on who is who.

    A tracklet's id is 100 times the interval in which it begins, plus its rank among those that begin there. So an id
    does not depend on what was observed before it, and the ids of two spans cannot clash.
    """

    rows: Rows
    """In order of time."""
    start: int
    stop: int
    """The span's first interval, and the one after its last."""
    embeddings: Sequence[Embedding] = ()
    """The trained voice model's, if one was in use."""
    voice_fingerprint: str = ""
    voice_spread: float | None = None
    """As that model has them."""

    @classmethod
    def of(
        cls, rows: Rows, start: int, stop: int, embeddings: Sequence[Embedding] = (), model: VoiceModel | None = None
    ) -> "Evidence":
        """Return that of an observer's rows, which bear the tracker's labels. Rows before `start` are left out."""
        rows = rows[rows["interval"] >= start]
        measured = rows["measured"]
        labels, firsts, members = np.unique(rows["tracklet"][measured], return_index=True, return_inverse=True)
        begins = rows["interval"][measured][firsts]
        order = np.argsort(begins, kind="stable")
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order)) - begins[order].searchsorted(begins[order])
        ids = IDS_PER_INTERVAL * begins + ranks
        rows["tracklet"][measured] = ids[members]
        if model is None:
            return cls(rows, start, stop)
        id_of = dict(zip(labels.tolist(), ids.tolist(), strict=True))
        kept = [one._replace(tracklet=id_of[one.tracklet]) for one in embeddings if one.middle >= start]
        return cls(rows, start, stop, sorted(kept, key=lambda one: one[:2]), model.fingerprint, model.spread)

    @classmethod
    def join(cls, spans: Sequence["Evidence"]) -> "Evidence":
        """Return that of spans which follow each other. A path through a seam is two tracklets."""
        if any(before.stop != after.start for before, after in pairwise(spans)):
            raise ValueError("The spans must follow each other without a gap.")
        rows, embeddings = joined(*(span.rows for span in spans)), [one for span in spans for one in span.embeddings]
        return replace(spans[0], rows=rows, stop=spans[-1].stop, embeddings=embeddings)

    def by_interval(self) -> Iterator[tuple[int, Rows, list[Embedding]]]:
        """Yield it as a stream gets it: each interval's number, its rows, and the embeddings that are ready by then."""
        ready = defaultdict(list)
        for embedding in self.embeddings:
            ready[embedding.ready].append(embedding)
        borders = self.rows["interval"].searchsorted(np.arange(self.start, self.stop + 1))
        for interval, (first, last) in enumerate(pairwise(borders), self.start):
            yield interval, self.rows[first:last], ready[interval]

    def save(self, path: Path) -> None:
        """Write an .npz file with an array for each column of the rows, and of the embeddings."""
        arrays: dict[str, Any] = {name: self.rows[name] for name in ROW.names or ()}
        arrays |= {f"embedding_{name}": [getattr(one, name) for one in self.embeddings] for name in Embedding._fields}
        arrays |= {"voice_fingerprint": self.voice_fingerprint, "voice_spread": self.voice_spread or 0.0}
        np.savez(path, format=FORMAT, span=[self.start, self.stop], **arrays)

    @classmethod
    def load(cls, path: Path) -> "Evidence":
        try:
            with np.load(path, allow_pickle=False) as stored:
                if stored["format"] > FORMAT:
                    raise InputError(f"{printable(path)} was written by a later audioloc. Update this one to open it.")
                rows = np.zeros(len(stored["interval"]), ROW)
                for name in ROW.names or ():
                    rows[name] = stored[name]
                *columns, vectors = (stored[f"embedding_{name}"] for name in Embedding._fields)
                table = zip(*(column.tolist() for column in columns), vectors, strict=True)
                embeddings = [Embedding(*fields) for fields in table]
                start, stop = stored["span"].tolist()
                model = str(stored["voice_fingerprint"]), float(stored["voice_spread"]) or None
                return cls(rows, start, stop, embeddings, *model)
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{printable(path)} is damaged ({printable(error)[:80]}). Copy it again; or remove it, after which "
                "the result opens, but its count cannot be changed."
            ) from None
