"""Keeps regressors such as map coordinates from costing digits.

The formulas square the regressors' condition number. So badly conditioned regressors are first
centred and made orthogonal, for each formula that such a change leaves unchanged.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from estimata.numeric.coded import Coded, Columns, dense
from estimata.numeric.dataset import Array, Dataset, Index, from_case, vectors
from estimata.numeric.evaluator import Evaluator
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node
from estimata.registry.memo import per_thread
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.statement import under

# The names of vectors that change with the basis. Those in one tuple stack to a whole vector.
Stacks = tuple[tuple[str, ...], ...]
_PROBES, _EXTREME = 12, 100
# Of a coefficient's variance, by collinearity. As many digits of the fit are lost.
_MOST_INFLATION = 1e5
# Up to this condition number, coded columns stay as they are. It costs six digits of sixteen.
_FOR_CODES = 1e3


class Basis(NamedTuple):
    """z becomes matrix @ (z - centre * z[0]). The matrix is lower triangular, so a leading
    block of regressors stays a model of its own."""

    centre: Array
    matrix: Array
    condition: float = 1.0

    def keeps_codes(self, columns: Columns) -> bool:
        return isinstance(columns, Coded) and self.condition <= _FOR_CODES

    def is_needed(self, data: Dataset, worst: float = 0) -> bool:
        return self.condition > worst and not any(map(self.keeps_codes, data.coded.values()))


class Collinear(Exception):
    """One regressor is a combination of earlier ones."""

    def __init__(self, dependent: int, others: list[int]) -> None:
        self.dependent, self.others = dependent, others


def orthogonal_basis(columns: Columns) -> Basis:
    """From one row per regressor and one column per member of the fit."""
    if isinstance(columns, Coded) and (upper := columns.triangle()) is not None:
        centre, norms = np.zeros(len(upper)), np.linalg.norm(upper, axis=0)
        if has_constant := bool((columns.row(0) == 1).all()):
            centre[1:], upper[0, 1:] = upper[0, 1:] / upper[0, 0], 0
        basis = _from_triangle(upper, centre, norms, columns.members, has_constant=has_constant)
        if basis.keeps_codes(columns):
            return basis
    return _of_dense(dense(columns))


def _of_dense(columns: Array) -> Basis:
    count, members = columns.shape
    sizes = np.maximum(columns.max(axis=1), -columns.min(axis=1))
    if (np.abs(exponents := np.frexp(sizes)[1]) > _EXTREME).any():
        # Their squares would leave the range of a float. A power of 2 changes no digit.
        scales = np.ldexp(
            1.0, np.where(np.abs(exponents) > _EXTREME, -exponents, 0).clip(-1022, 1022)
        )
        own = orthogonal_basis(columns * scales[:, None])
        return Basis(own.centre / scales, own.matrix * scales, np.inf)
    norms = np.sqrt(np.einsum("ij,ij->i", columns, columns))
    centre = np.zeros(count)
    if has_constant := bool((columns[0] == 1).all()):
        centre[1:] = columns[1:].mean(axis=1)
    upper = np.zeros((count, count))
    upper[:members] = np.linalg.qr((columns - centre[:, None]).T, mode="r")
    return _from_triangle(upper, centre, norms, members, has_constant=has_constant)


def _from_triangle(
    upper: Array, centre: Array, norms: Array, members: int, *, has_constant: bool
) -> Basis:
    """That of the centred columns. `norms` are those before centring."""
    spread = np.linalg.norm(upper, axis=0)
    # Rounding of the stored values alone leaves about 1e-16 of a column's norm unexplained.
    for j in np.flatnonzero(np.abs(np.diag(upper)) <= np.maximum(1e-9 * spread, 1e-14 * norms)):
        share = np.abs(np.linalg.solve(upper[:j, :j], upper[:j, j])) * spread[:j]
        raise Collinear(int(j), np.flatnonzero(share > 1e-6 * spread[j]).tolist())
    matrix = np.tril(np.linalg.inv(upper / np.sign(np.diag(upper))[:, None]).T) * np.sqrt(members)
    if has_constant:
        matrix[0, 0] = 1
    raw = upper + np.outer(upper[:, 0], centre)
    return Basis(centre, matrix, float(np.linalg.cond(raw / norms)))


def rebased(data: Dataset, stacks: Stacks, basis: Basis) -> Dataset:
    data = data.without_codes()
    values = dict(data.values)
    for names in stacks:
        earlier: list[tuple[slice, Array]] = []
        for name in (name for name in names if name in values):
            block = data.values[name][:, 0, :]
            start = earlier[-1][0].stop if earlier else 0
            own = slice(start, start + len(block))
            first = data.values[names[0]][0, 0]
            earlier.append((own, block - basis.centre[own, None] * first))
            # Block by block, since a later block may be unknown where an earlier one is known.
            changed = basis.matrix[own, own] @ earlier[-1][1]
            for place, centred in earlier[:-1]:
                changed += basis.matrix[own, place] @ centred
            values[name] = vectors(changed)
    return replace(data, values=values)


def _parts(data: Dataset, depth: int) -> list[Index]:
    """The rows of each area, or at a depth above 0 of each unit of that level."""
    rows, count = np.arange(data.rows), data.counts[depth] if depth else data.areas
    owners = data.owners(rows, data.innermost, depth) if depth else data.area_of_row
    ends = np.bincount(owners + 1, minlength=count + 1).cumsum()
    return np.split(np.argsort(owners, kind="stable"), ends)[1:-1]


def rebased_locally(
    data: Dataset, family: Family, stacks: Stacks, depth: int, choose: Callable[[Array], Basis]
) -> Dataset:
    """Each area, or each unit of a level, gets the basis that is chosen from its own rows."""
    data = data.without_codes()
    symbols = [family.variables[names[0]] for names in stacks if names[0] in data.values]
    first = symbols[0].name
    known = [s.name for s in symbols[1:] if (s.depth == depth and s.per_area == (not depth))]
    values = data.values | {name: data.values[name].copy() for name in (first, *known)}
    for at, rows in enumerate(_parts(data, depth)):
        with suppress(Collinear):
            basis = choose(data.values[first][:, 0, rows])
            for name, places in ((first, rows), *((name, np.array([at])) for name in known)):
                block = values[name][:, 0, places]
                values[name][:, 0, places] = basis.matrix @ (
                    block - basis.centre[:, None] * block[0]
                )
    return replace(data, values=values)


def own_basis(columns: Array) -> Basis:
    if columns.shape[1] < len(columns):
        raise Collinear(0, [])
    return orthogonal_basis(columns[:, columns.any(axis=0)] if columns.any() else columns)


def poorly_inverted(evaluator: Evaluator, node: Node) -> set[int]:
    """The depths, with 0 for areas, at which the node inverts a matrix that loses many digits."""
    found = set()
    for term in (term for term in node.walk() if term.op == "inv" and term.shape != SCALAR):
        if term.per_area != bool(term.depth):
            given, inverse = (
                evaluator.per_unit(own, term.depth) if term.depth else evaluator.statistic(own)
                for own in (term.args[0], term)
            )
            inflation = np.einsum("iin,iin->in", given, inverse)
            found |= set() if (inflation < _MOST_INFLATION).all() else {term.depth}
    return found


@per_thread(64)
def _probe(family: Family, stacks: Stacks, number: int, depth: int | None) -> Sequence[Evaluator]:
    # Exact arithmetic is slow to import, and most regressors need no change of basis.
    from estimata.registry.cases.populations import Ordinary

    _, setting = under(family, family.design.assumes)
    data = from_case(Ordinary(setting, number, areas=2).case())
    count = sum(len(data.values[name]) for name in stacks[0])
    generator = np.random.default_rng(number)

    def any_basis(*_: Array) -> Basis:
        centre = np.concatenate([[0], generator.normal(size=count - 1)])
        matrix = np.tril(generator.uniform(0.5, 1.5, (count, count)))
        matrix[0, 0] = 1
        return Basis(centre, matrix)

    if depth is None:
        return Evaluator(data), Evaluator(rebased(data, stacks, any_basis()))
    return Evaluator(data), Evaluator(rebased_locally(data, family, stacks, depth, any_basis))


@lru_cache(maxsize=1024)
def ignores_basis(node: Node, family: Family, stacks: Stacks, depth: int | None = None) -> bool:
    """Whether a random change of basis leaves the statistic as it is, on two random data sets.

    With a depth, the change differs between areas or units, as in `rebased_locally`.
    """
    agreements = 0
    for number in range(_PROBES):
        pair = _probe(family, stacks, number, depth)
        before, after = (evaluator.number(node) for evaluator in pair)
        defined = np.isfinite(before) & np.isfinite(after)
        if not np.allclose(before[defined], after[defined], rtol=1e-6, atol=1e-9):
            return False
        # With only the constant in the first block, a change of basis would not reach it.
        reaches = len(pair[0].data.values[stacks[0][0]]) > 1
        if (agreements := agreements + bool(reaches and defined.any())) == 2:
            return True
    return False
