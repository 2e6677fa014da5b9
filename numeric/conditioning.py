"""Keeps regressors such as map coordinates from costing digits.

The formulas square the regressors' condition number. So badly conditioned regressors are first
centred and made orthogonal, for each formula that such a change leaves unchanged.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from estimata.numeric.dataset import Array, Dataset, from_case, vectors
from estimata.numeric.evaluator import Evaluator
from estimata.registry.cases.drawing import Ordinary
from estimata.registry.language.tree import Node
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.statement import under

# The names of vectors that change with the basis. Those in one tuple stack to a whole vector.
Stacks = tuple[tuple[str, ...], ...]
_PROBES = 12


class Basis(NamedTuple):
    """z becomes matrix @ (z - centre * z[0]). The matrix is lower triangular, so a leading
    block of regressors stays a model of its own."""

    centre: Array
    matrix: Array
    condition: float = 1.0


class Collinear(Exception):
    """One regressor is a combination of earlier ones."""

    def __init__(self, dependent: int, others: list[int]) -> None:
        self.dependent, self.others = dependent, others


def orthogonal_basis(columns: Array) -> Basis:
    """From one row per regressor and one column per member of the fit."""
    count, members = columns.shape
    norms = np.sqrt(np.einsum("ij,ij->i", columns, columns))
    centre = np.zeros(count)
    if has_constant := bool((columns[0] == 1).all()):
        centre[1:] = columns[1:].mean(axis=1)
    upper = np.zeros((count, count))
    upper[:members] = np.linalg.qr((columns - centre[:, None]).T, mode="r")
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


@lru_cache(maxsize=64)
def _probe(family: Family, stacks: Stacks, number: int) -> Sequence[Evaluator]:
    _, setting = under(family, family.design.assumes)
    data = from_case(Ordinary(setting, number, areas=2).case())
    count = sum(len(data.values[name]) for name in stacks[0])
    generator = np.random.default_rng(number)
    centre = np.concatenate([[0], generator.normal(size=count - 1)])
    matrix = np.tril(generator.uniform(0.5, 1.5, (count, count)))
    matrix[0, 0] = 1
    return Evaluator(data), Evaluator(rebased(data, stacks, Basis(centre, matrix)))


@lru_cache(maxsize=1024)
def ignores_basis(node: Node, family: Family, stacks: Stacks) -> bool:
    """Whether a random change of basis leaves the statistic as it is, on two random data sets."""
    agreements = 0
    for number in range(_PROBES):
        before, after = (evaluator.number(node) for evaluator in _probe(family, stacks, number))
        defined = np.isfinite(before) & np.isfinite(after)
        if not np.allclose(before[defined], after[defined], rtol=1e-6, atol=1e-9):
            return False
        # With only the constant in the first block, a change of basis would not reach it.
        reaches = len(_probe(family, stacks, number)[0].data.values[stacks[0][0]]) > 1
        if (agreements := agreements + bool(reaches and defined.any())) == 2:
            return True
    return False
