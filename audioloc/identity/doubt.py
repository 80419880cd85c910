"""What a result says when it is unsure. It is apart from `doubts`, which finds them, so that it loads quickly."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Doubt:
    """Something that may be wrong with a result."""

    text: str
    edit: str
    """The words to add to `audioloc edit RESULT`, if it is so."""
    probability: float
    stretches: tuple[tuple[int | None, float, float], ...] = ()
    """What to listen to: each has a source's number, or None for the mixture, and its start and end in seconds."""

    def later_by(self, seconds: float) -> "Doubt":
        return replace(
            self, stretches=tuple((who, start + seconds, end + seconds) for who, start, end in self.stretches)
        )
