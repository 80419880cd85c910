"""`enrol`: from a result's named talkers to a people file."""

from pathlib import Path

from audioloc.editing.voices import track_of
from audioloc.errors import InputError
from audioloc.identity.membership import groups_of
from audioloc.identity.people import People, Voiceprint
from audioloc.identity.segments import segments_of
from audioloc.identity.voices.builtin import BuiltinModel
from audioloc.result import Result

LEAST_S = 1.0  # of clear speech, for a voiceprint


def enrol(result: Result, path: Path) -> tuple[People, dict[str, Voiceprint | None]]:
    """Add the named talkers to a people file, or make it. Return all its people, and what was added for each name."""
    named = {talker.id: talker.name for talker in result.talkers if talker.name}
    if not named:
        raise InputError("No talker of this result has a name. Give some first: audioloc edit RESULT --name 1=Ann")
    if (evidence := result.evidence) is None:
        raise InputError("This result keeps no voiceprints (evidence.npz). Make it anew, and name its talkers again.")
    fingerprint = evidence.voice_fingerprint or BuiltinModel().fingerprint
    people = People.load(path) if path.exists() else People(result.voice_model, fingerprint)
    people.check_model(result.voice_model, fingerprint)

    groups = groups_of([track_of(source, result) for source in result.sources], segments_of(evidence), result.array)
    added: dict[str, Voiceprint | None] = {}
    for number, name in named.items():
        own = Voiceprint.of(groups[number], trained=bool(evidence.voice_spread)) if number in groups else None
        added[name] = own if own and own.seconds >= LEAST_S else None
    if not any(added.values()):
        raise InputError(
            f"No named talker is heard clearly for {LEAST_S:g} s. Enrol from a longer recording, with --method auto."
        )
    people = people.with_voices({name: own for name, own in added.items() if own})
    people.save(path)
    return people, added
