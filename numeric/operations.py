"""The language's operations on arrays. An undefined value is NaN, which callers must explain."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from estimata.numeric.dataset import Array, Dataset, Index, scalars
from estimata.registry.errors import NoRule
from estimata.registry.language.rewrite import COMPARISONS
from estimata.registry.language.tree import Node

# Beyond this condition number, after scaling, fewer than four digits of an inverse are right.
SINGULAR = 1e12
# From this many members per segment, one BLAS call per segment beats elementwise products.
_LONG_SEGMENT = 40
_LONG_ROW = 30_000
_ELEMENTWISE: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "neg": np.negative,
    "max": np.maximum,
}


def apply(node: Node, args: Sequence[Array], data: Dataset) -> Array:
    for own, other in (args, args[::-1]) if node.op == "*" else ():
        if own.size == 1 and own.item() == 1:  # as an area's indicator is within it
            return other
    if node.op in _ELEMENTWISE:
        return _ELEMENTWISE[node.op](*args)
    match node.op:
        case "constant":
            return scalars(float(node.data))
        case "length":
            return scalars(data.extent(node.data))
        case "zero":
            return np.zeros((data.extent(node.shape.rows), data.extent(node.shape.cols), 1))
        case "identity":
            return np.eye(data.extent(node.shape.rows))[:, :, None]
        case "trace":
            return scalars(np.trace(args[0]))
        case "when":
            return np.where(args[1] == 0, 0, args[0] * args[1])
        case "provided":
            return args[0] + 0 * args[1]
        case "/":
            return args[0] / _nonzero(args[1])
        case "@":
            return product(*args)
        case "T":
            return args[0].transpose(1, 0, 2)
        case "inv":
            return inverse(args[0])
        case "stack":
            return stack(args)
        case "bordered":
            return _bordered(*args)
        case "block":
            rows = node.args[0].shape.rows
            return args[0][data.extent(rows[: node.data[0]]) : data.extent(rows[: node.data[1]])]
        case "integer_power":
            base: Array = args[0] if node.data >= 0 else 1 / _nonzero(args[0])
            return base ** abs(int(node.data)) if node.data else base * 0 + 1
        case "power":
            return _finite(args[0] ** args[1]) + 0 * (args[0] + args[1])
        case "function":
            return _finite(getattr(np, node.data)(args[0]))
        case "compare":
            return np.where(np.isnan(args[0] - args[1]), np.nan, COMPARISONS[node.data](*args))
    raise NoRule(f"{node.op} is exact only: use it in a claim, not on data")


def _bordered(corner: Array, edge: Array, last: Array) -> Array:
    members = max(block.shape[2] for block in (corner, edge, last))
    whole = np.empty((len(corner) + 1, len(corner) + 1, members))
    whole[:-1, :-1], whole[-1:, -1:] = corner, last
    whole[:-1, -1] = whole[-1, :-1] = edge[:, 0]
    return whole


def _nonzero(values: Array) -> Array:
    return values if values.all() else np.where(values == 0, np.nan, values)


def _finite(values: Array) -> Array:
    return np.where(np.isinf(values), np.nan, values)


def product(left: Array, right: Array) -> Array:
    if left.shape[1] == 1:
        return left * right
    if right.shape[2] == 1:
        return right[:, :, 0].T @ left
    if left.shape[2] == 1 == right.shape[1]:
        return (left[:, :, 0] @ right[:, 0])[:, None]
    if left.shape[2] == 1:
        return (left[:, :, 0] @ right.transpose(1, 0, 2)).transpose(1, 0, 2)
    return np.asarray(np.einsum("ikn,kjn->ijn", left, right))


def stack(parts: Sequence[Array]) -> Array:
    filled = [part for part in parts if len(part)] or [parts[0]]
    if len(filled) == 1:
        return filled[0]
    members = next((part.shape[2] for part in filled if part.shape[2] != 1), 1)
    whole, start = np.empty((sum(map(len, filled)), 1, members)), 0
    for part in filled:
        whole[start : (start := start + len(part))] = part
    return whole


def spread(values: Array, members: int) -> Array:
    """A value that all members share is repeated for each, without a copy."""
    shape = (*values.shape[:2], members)
    return values if values.shape == shape else np.broadcast_to(values, shape)


def inverse(matrices: Array) -> Array:
    """NaN where a matrix is singular to working precision; LAPACK alone rarely notices."""
    if len(matrices) == 0:
        return matrices
    diagonal = np.abs(np.einsum("iin->in", matrices))
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    both = scale[:, None] * scale[None]
    scaled = np.ascontiguousarray((matrices * both).transpose(2, 0, 1))
    norm = np.einsum("nij,nij->n", scaled, scaled)
    broken = ~np.isfinite(norm)
    scaled[broken] = np.eye(len(matrices))
    try:
        inverted = np.linalg.inv(scaled)
    except np.linalg.LinAlgError:
        broken |= np.linalg.slogdet(scaled)[0] == 0
        scaled[broken] = np.eye(len(matrices))
        inverted = np.linalg.inv(scaled)
    broken |= ~(norm * np.einsum("nij,nij->n", inverted, inverted) < SINGULAR**2)
    inverted[broken] = np.nan
    return np.ascontiguousarray(inverted.transpose(1, 2, 0) * both)


def gather(values: Array, positions: Index) -> Array:
    # Positions are always in range; "clip" only spares NumPy the check.
    if not _LONG_ROW <= values.shape[2] <= 2 * len(positions):
        return values if values.shape[2] == 1 else values.take(positions, axis=2, mode="clip")
    taken = np.empty((*values.shape[:2], len(positions)), values.dtype)
    for place in np.ndindex(*values.shape[:2]):
        # The comparison also brings the row into the cache, in order, which is the quick way.
        if ((row := values[place]) == row[0]).all():
            taken[place] = row[0]
        else:
            row.take(positions, out=taken[place], mode="clip")
    return taken


def segment_sums(values: Array, bounds: Index) -> Array:
    """Sums over the consecutive, non-empty runs of members between `bounds`."""
    if values.shape[2] == 1:
        return values * (bounds[1:] - bounds[:-1])
    return np.add.reduceat(values, bounds[:-1], axis=2)


def segment_products(left: Array, right: Array, bounds: Index, *, symmetric: bool = False) -> Array:
    """For each run, the sum of outer products, without holding one product per member."""
    members = int(bounds[-1])
    first, second = (spread(own, members).reshape(-1, members) for own in (left, right))
    segments = len(bounds) - 1
    if members >= _LONG_SEGMENT * segments and len(first) * len(second) > 4:
        sums = np.empty((segments, len(first), len(second)))
        # Runs of one length, as replicates have, need only one call. The ends may be cut short.
        lengths, runs = np.diff(bounds), list(enumerate(pairwise(bounds.tolist())))
        if segments > 2 and (lengths[1:-1] == lengths[1]).all():
            inner, shape = slice(bounds[1], bounds[-2]), (segments - 2, lengths[1], -1)
            # With one buffer on both sides NumPy takes a symmetric routine, slow for a stack.
            across = (second.copy() if np.may_share_memory(first, second) else second).T
            stacked = first.T[inner].reshape(shape).transpose(0, 2, 1)
            sums[1:-1] = stacked @ across[inner].reshape(shape)
            runs = [runs[0], runs[-1]]
        for at, (start, stop) in runs:
            np.matmul(first[:, start:stop], second[:, start:stop].T, sums[at])
        return sums.transpose(1, 2, 0)
    sums = np.empty((len(first), len(second), segments))
    for at, row in enumerate(first):
        if known := at * symmetric:
            sums[at, :at] = sums[:at, at]
        np.add.reduceat(row * second[known:], bounds[:-1], axis=1, out=sums[at, known:])
    return sums


def segment_squares(left: Array, column: Array, bounds: Index) -> Array:
    """Likewise, with the column times its transpose on the right. Only half of that is needed."""
    size = len(column)
    half, places = (
        np.empty((size * (size + 1) // 2, 1, column.shape[2])),
        np.empty((size, size), int),
    )
    start = 0
    for at in range(size):
        stop = start + size - at
        np.multiply(column[at], column[at:], out=half[start:stop])
        places[at, at:] = places[at:, at] = range(start, stop)
        start = stop
    return segment_products(left, half, bounds)[:, places.ravel()]
