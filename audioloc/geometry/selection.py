"""Which microphones to use, where all would cost too much."""

from audioloc.geometry.array import Array


def spread_out(array: Array, count: int) -> list[int]:
    """Return at most `count` microphones: the first, and then each time the one farthest from those taken."""
    chosen, distances = [0], array.distances
    while len(chosen) < min(count, len(array)):
        gaps = distances[chosen].min(axis=0)
        gaps[chosen] = -1  # capsules may share a place
        chosen.append(int(gaps.argmax()))
    return sorted(chosen)
