"""The second of the three steps, for a file: from all its evidence to its tracks. It reads no sound."""

from typing import NamedTuple

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.geometry.array import Array
from audioloc.identity.admission import Candidate, admit, shared_out, to_count
from audioloc.identity.clustering import Clustering
from audioloc.identity.doubt import Doubt
from audioloc.identity.doubts import find_doubts
from audioloc.identity.evidence import Evidence
from audioloc.identity.numbering import TrackBuilder, numbered
from audioloc.identity.paths import drawn_tracks
from audioloc.identity.people import People
from audioloc.identity.rows import Rows, kind_of
from audioloc.identity.score import Score
from audioloc.identity.segments import segments_of
from audioloc.support.weights import Weights
from audioloc.tracking.base import Track


class Identities(NamedTuple):
    tracks: list[Track]
    """Numbered in order of first appearance."""
    doubts: list[Doubt]


def identify(
    evidence: Evidence,
    array: Array,
    talkers: int | None = None,
    people: People | None = None,
    weights: Weights | None = None,
) -> Identities:
    """Return the sources of a whole recording. talkers: their count, where it is known.

    people: whom to name. weights: the score's, if not those that are shipped.
    """
    rows = evidence.rows[evidence.rows["measured"]]
    if not len(rows):
        return Identities(_as_given(evidence.rows), [])
    score = Score(array.rank, evidence.voice_spread, weights)
    clustering = Clustering(segments_of(evidence), score)
    sources, rejected = find_sources(clustering, score, talkers)
    if not sources:
        return Identities([], [])
    drawn = drawn_tracks(rows, [source.group for source in sources], evidence.stop, array, score.weights)
    speakers = {label: source.group for label, source in enumerate(sources) if source.kind == "speech"}
    names = people.names(speakers, evidence.voice_spread) if people else {}
    labelled = [Track(label, *drawn[label], source.kind, names.get(label)) for label, source in enumerate(sources)]
    tracks, numbers = numbered(labelled)
    by_number = {numbers[label]: source for label, source in enumerate(sources)}
    return Identities(tracks, [] if talkers else find_doubts(by_number, rejected, clustering, score))


def find_sources(clustering: Clustering, score: Score, talkers: int | None) -> tuple[list[Candidate], list[Candidate]]:
    """Return the sources, and the groups that were rejected."""
    least_source, least_scrap = (float(score.weights[name]) for name in ("least_source", "least_scrap"))
    sources, rejected = admit(clustering.groups(), score, least_source, least_scrap)
    if talkers and sources:
        sources, rejected = to_count(sources, rejected, talkers, clustering, score)
    return shared_out(sources, rejected, clustering, score), rejected


def _as_given(rows: Rows) -> list[Track]:
    """Return the tracks of a tracker that has settled who is who itself."""
    builder = TrackBuilder()
    for row in rows:
        time_s, kind = (row["interval"] + 1) / INTERVALS_PER_S, kind_of(row["speech"])
        builder.add(int(row["tracklet"]), time_s, row["direction"], row["confidence"], kind)
    return numbered(builder.tracks())[0]
