"""Which signal belongs at which position. In an order, entry m is the signal of position m."""

from collections.abc import Iterator
from itertools import combinations, permutations

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.fit import spacing
from audioloc.support.aliases import Floats, Ints

RESTARTS = 40
DESCENTS = 250  # divided by the microphones: the number of starts that are followed to their end
SAME_PLACE = 0.08  # of the spacing: sound cannot tell positions this close apart


def best_order(array: Array, model: Floats, coherence: Floats, *, thorough: bool) -> Ints:
    """Return the order under which the real coherence, (bands, mics, mics), is likeliest for the model's.

    It is a quadratic assignment, solved by steepest descent over swaps. One descent shows that an
    order is wrong; `thorough` starts many, to find the right one after any shuffle.
    """
    precision = np.linalg.inv(model)

    def cost(order: Ints) -> float:
        return float(np.log(np.einsum("bij,bij->b", precision, coherence[:, order][:, :, order])).sum())

    rotations = [np.roll(np.arange(len(array)), shift) for shift in range(len(array))]
    starts: list[Ints] = [min(rotations, key=cost)]
    if thorough:
        distinct = {order.tobytes(): order for order in _embedded_orders(array, coherence)}
        starts += sorted(distinct.values(), key=cost)[: DESCENTS // len(array)]
    return min((_descend(precision, coherence, start) for start in starts), key=cost)


def _descend(precision: Floats, coherence: Floats, order: Ints) -> Ints:
    """Swap the best pair until none helps. The change of trace(precision @ coherence) has a closed form."""

    def across(matrix: Floats) -> Floats:
        """m_ii + m_jj - m_ij - m_ji, for every pair."""
        diagonal = np.einsum("bii->bi", matrix)
        return diagonal[:, :, None] + diagonal[:, None] - matrix - matrix.transpose(0, 2, 1)

    order, precision_across = order.copy(), across(precision)
    for _ in range(2 * len(order)):
        ordered = coherence[:, order][:, :, order]
        product = precision @ ordered
        change = 2 * ((1 - ordered) * precision_across - across(product))  # of the trace, if i and j swap
        gain = -np.log1p(change / np.einsum("bii->b", product)[:, None, None]).sum(axis=0)
        i, j = np.unravel_index(np.argmax(gain), gain.shape)
        if gain[i, j] < 1e-9:
            break
        order[[i, j]] = order[[j, i]]
    return order


def _embedded_orders(array: Array, coherence: Floats) -> Iterator[Ints]:
    """Embed the signals by classical multidimensional scaling, and match them to the array from many random turns.

    Each match alternates an orthogonal Procrustes fit with a linear assignment.
    """
    from scipy.optimize import linear_sum_assignment

    centring = np.eye(len(array)) - 1 / len(array)
    flat = max(3, int((coherence.mean(axis=(1, 2)) > 0.5).sum()))  # in higher bands the map curls up
    _, vectors = np.linalg.eigh(centring @ coherence[:flat].mean(axis=0) @ centring)
    # A loud talker stretches the map, so both it and the array are given the same spread in every direction.
    heard, placed = vectors[:, -array.rank :], np.linalg.svd(array.centred)[0][:, : array.rank]
    rng = np.random.default_rng(0)
    for _ in range(RESTARTS):
        match = rng.normal(size=(array.rank, array.rank))
        for _ in range(5):
            left, _, right = np.linalg.svd(match)
            order = linear_sum_assignment(placed @ (heard @ left @ right).T, maximize=True)[1]
            match = heard[order].T @ placed
        yield order


def common_miswirings(mics: int) -> list[Ints]:
    """Return the orders that undo one swap or one rotation; for up to four microphones, every other order."""
    given: Ints = np.arange(mics)
    if mics <= 4:
        return [np.array(order) for order in list(permutations(given))[1:]]
    swaps = [np.where(given == i, j, np.where(given == j, i, given)) for i, j in combinations(given, 2)]
    return [*swaps, *(np.roll(given, shift) for shift in range(1, mics))]


def symmetries(array: Array) -> list[tuple[Ints, bool]]:
    """Return each turn or mirror image that lays the array on itself, as an order, and whether it is a mirror image.

    No sound can tell these from the order given. The first is the identity.
    """
    points = array.centred @ array.axes.T
    tolerance = SAME_PLACE * spacing(array.distances)
    radius = np.linalg.norm(points, axis=1)
    # A linear map is fixed by where it sends one independent point for each dimension.
    anchors: list[int] = []
    images: list[list[int]] = [[]]
    rest = points.copy()
    for _ in range(array.rank):
        anchor = int(np.argmax(np.linalg.norm(rest, axis=1)))
        rest -= np.outer(rest @ rest[anchor], rest[anchor]) / (rest[anchor] @ rest[anchor])
        wanted, distances = array.distances[anchor, anchors], array.distances
        alike = np.flatnonzero(abs(radius - radius[anchor]) < tolerance).tolist()
        images = [
            [*some, mic] for some in images for mic in alike if (abs(distances[mic, some] - wanted) < tolerance).all()
        ]
        anchors.append(anchor)
    found = {tuple(range(len(array))): False}
    for image in images:
        left, _, right = np.linalg.svd(points[anchors].T @ points[image])
        gaps = np.linalg.norm((points @ left @ right)[:, None] - points, axis=2)
        order = tuple(gaps.argmin(axis=1).tolist())
        if gaps.min(axis=1).max() < tolerance and len(set(order)) == len(array):
            found.setdefault(order, bool(np.linalg.det(left @ right) < 0))
    return [(np.array(order), mirrored) for order, mirrored in found.items()]


def simplest_orders(array: Array, order: Ints) -> list[Ints]:
    """Of the orders that sound the same as this one, return those that take the fewest mistakes to come about."""

    def mistakes(candidate: Ints) -> float:
        """Misplaced signals; a rotation of all the channels counts as a little less than one swap."""
        shifts = np.bincount((candidate - np.arange(len(array))) % len(array), minlength=len(array))
        return float(min(len(array) - shifts[0], len(array) - shifts[1:].max() + 1.5))

    alike = sorted((order[symmetry] for symmetry, _ in symmetries(array)), key=mistakes)
    return [each for each in alike if mistakes(each) == mistakes(alike[0])]
