"""`--sources`: another count of talkers, decided on the saved evidence by the solver that made the result."""

from dataclasses import replace

from audioloc.editing.sources import Sources, merge
from audioloc.editing.voices import track_of
from audioloc.errors import InputError
from audioloc.frontend.pose import world_array
from audioloc.geometry.array import Array
from audioloc.geometry.directions import positions_of, reported_angles
from audioloc.identity.admission import Candidate, to_count
from audioloc.identity.clustering import Clustering
from audioloc.identity.groups import Group
from audioloc.identity.membership import groups_of
from audioloc.identity.paths import drawn_tracks
from audioloc.identity.score import Score
from audioloc.identity.segments import segments_of
from audioloc.result import Result, Source


def set_count(sources: Sources, count: int, result: Result) -> None:
    """Take the likeliest steps to that count. What the user has settled stays, and so does every other source."""
    evidence, array = result.evidence, _tracked_array(result)
    if array.close:
        raise InputError(
            "With a microphone each, the count cannot be changed afterwards. Use --merge and --move, or make the "
            "result anew with --sources."
        )
    if result.settings.keys() & {"listen", "ignore"}:
        raise InputError(
            "The sectors of --listen or --ignore have settled this result's sources. Use --merge or --move."
        )
    if evidence is None or not (segments := segments_of(evidence)):
        raise InputError(
            "This result keeps no evidence to count by. Use --merge and --move, or make it anew with --sources."
        )
    score = Score(array.rank, evidence.voice_spread)
    groups = groups_of([track_of(source, result) for source in sources.values()], segments, array)
    taken = {segment for group in groups.values() for segment in group.segments}
    loose = Clustering([group for group in segments if group.segments[0] not in taken], score).groups()
    unheard = sum(source.kind == "speech" for number, source in sources.items() if number not in groups)

    before = [_candidate(sources[number], group, groups, score) for number, group in groups.items()]
    rejected = [Candidate(group, *score.verdict(group, [*groups.values()])[:2]) for group in loose]
    after, _ = to_count(before, rejected, max(count - unheard, 1), Clustering(segments, score), score)
    _follow(sources, groups, after, result, score)

    if (found := sum(source.kind == "speech" for source in sources.values()) or len(sources)) != count:
        cure = "--move N@FROM-TO=new" if found < count else "--merge N,M"
        raise InputError(f"The sound and the edits so far allow {found} talkers, not {count}. Say who by {cure}.")


def _tracked_array(result: Result) -> Array:
    return world_array(result.array) if result.frame == "world" else result.array


def _candidate(source: Source, group: Group, groups: dict[int, Group], score: Score) -> Candidate:
    greater = [other for other in groups.values() if other.totals.support > group.totals.support]
    verdict = score.verdict(group, greater)
    candidate = Candidate(group, *verdict[:2], is_named=bool(source.name), is_corrected=source.corrected)
    return candidate.of_kind(source.kind)


def _follow(sources: Sources, groups: dict[int, Group], after: list[Candidate], result: Result, score: Score) -> None:
    """Change the sources into the candidates. Only one that is new, or a part of an old one, is drawn anew."""
    assert result.evidence is not None
    array = _tracked_array(result)
    old = {number: sources.pop(number) for number in groups}
    rows = result.evidence.rows[result.evidence.rows["measured"]]
    after = sorted(after, key=lambda candidate: -candidate.group.totals.support)  # the greater part keeps the number
    drawn = drawn_tracks(rows, [one.group for one in after], result.evidence.stop, array, score.weights)
    for candidate, (time_s, directions, confidence) in zip(after, drawn, strict=True):
        own = set(candidate.group.segments)
        origins = [number for number, group in groups.items() if own & set(group.segments)]
        if origins and own == {segment for number in origins for segment in groups[number].segments}:
            sources |= {number: old[number] for number in origins}
            if len(origins) > 1:
                merge(sources, set(origins))
            if sources[min(origins)].kind != candidate.kind:
                sources[min(origins)] = replace(sources[min(origins)], kind=candidate.kind)
            continue
        number = next((number for number in origins if number not in sources), max([0, *old, *sources]) + 1)
        angles, position_m = reported_angles(array, directions), positions_of(array, directions)
        name = old[number].name if number in old else None
        sources[number] = Source(
            number, time_s + result.start_s, *angles, confidence, None, candidate.kind, position_m, name
        )
