"""Replicate weights: the spec's estimate with each column, and the spec's variance of those."""

import fnmatch
from dataclasses import replace

import numpy as np

from estimata.families.survey.options import Options
from estimata.files.table import Mask, Table
from estimata.numeric.dataset import Array, Dataset, in_groups, scalars
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.orthogonal_basis import rebased
from estimata.numeric.parts import compile_part
from estimata.registry.errors import InputError, first_few, suggest, warn
from estimata.registry.language.tree import Variable, make, variable
from estimata.registry.records.catalogue import Family, names_given
from estimata.registry.unfolding.unfolder import with_variants
from estimata.samples.problem import Problem, Request

FAMILY = "replicates"
_GIVEN_SCALE = "scaled"
# Replicate weights add up to about what the weights do. Factors add up to the number of rows.
_UNLIKE = 3


def family_of(request: Request) -> Family:
    assert request.built_in
    return request.built_in(FAMILY).families[FAMILY]


def _columns(table: Table, options: Options) -> list[str]:
    pattern = str(options.replicates)
    names = [head for head in table.header if fnmatch.fnmatchcase(head, pattern)]
    names = names or [h for h in table.header if fnmatch.fnmatchcase(h.lower(), pattern.lower())]
    names = [name for name in names if name not in (options.weights, options.probability)]
    if len(names) < 2:
        found = f"only {names[0]}" if names else "no column"
        hint = suggest(pattern.strip("*?"), filter(None, table.header))
        if set(pattern) & set("+^$\\"):
            hint = "It is no regular expression: for [0-9]+ write [0-9]*."
        raise InputError(
            f"--replicates {pattern!r} matches {found} of {table.name}, and it takes at least two. "
            f'Write a pattern in quotes, as "rep*", where * is any text. {hint}'
        )
    others = {*names_given(options.response), *names_given(options.domain), options.denominator}
    for name in others.intersection(names):
        raise InputError(
            f"--replicates {pattern!r} also matches {name}, which another option names. Write a "
            'narrower pattern, as "rep[0-9]*".'
        )
    return names


class Replicates:
    def __init__(self, table: Table, options: Options, request: Request, weights: Array) -> None:
        self._family = family = family_of(request)
        kinds = {entry.id.rpartition(".")[2]: entry for entry in family.defined()}
        self._entry = kinds[self._kind(options, [kind for kind in kinds if kind != _GIVEN_SCALE])]
        self._variants = [name for name in request.variants if name in family.variants]
        self._given = {"rho": options.fay, "scale": options.scale}
        self._names = _columns(table, options)
        self._weights = [self._read(table, name, weights) for name in self._names]

    def _kind(self, options: Options, kinds: list[str]) -> str:
        kind, fay, scale = options.replication, options.fay, options.scale
        if kind not in (None, *kinds):
            raise InputError(f"--replication has no choice {kind!r}. {suggest(str(kind), kinds)}")
        if scale is not None:
            if not 0 < scale < np.inf or fay is not None:
                raise InputError("--scale is the whole multiple: a number above 0, without --fay.")
            if kind:
                warn(f"--scale replaces the multiple of --replication {kind}.")
            return _GIVEN_SCALE
        if kind is None and fay is None:
            raise InputError(
                f"--replicates needs their kind. Give --replication {', '.join(kinds)}, or the "
                "multiple from the survey's documentation as --scale."
            )
        if (kind in (None, "fay")) != (fay is not None):
            raise InputError("--replication fay and --fay go together. Give both, as --fay 0.5.")
        if fay is not None and not 0 <= fay < 1:
            raise InputError(f"--fay must be at least 0 and below 1, as 0.5 is, not {fay:g}.")
        return kind or "fay"

    def _read(self, table: Table, name: str, weights: Array) -> Array:
        values = table.numbers(name, "or write a pattern that matches only replicate weights")
        if not np.isfinite(total := values.sum()):
            table.refuse(
                ~np.isfinite(values),
                f"the replicate weight {name} is missing or infinite. Fill it in; a row that the "
                "replicate leaves out has 0.",
            )
        if not 1 / _UNLIKE < total / weights.sum() < _UNLIKE:
            raise InputError(
                f"{table.name}: {name} adds up to {total:.6g}, and the weights to "
                f"{weights.sum():.6g}, so it is no replicate weight. If it is a factor, multiply "
                "it by the weight. Else write a narrower pattern."
            )
        return values

    def unweighted(self, rows: Mask) -> Mask:
        """Those of the rows that no replicate uses either."""
        for own in self._weights if rows.any() else ():
            rows = rows & (own == 0)
        return rows

    @property
    def description(self) -> str:
        given = [f"{k} = {v:g}" for k, v in self._given.items() if v is not None]
        ends = f"{self._names[0]} to {self._names[-1]}"
        words = [f"{len(self._names)} replicate weights ({ends})", self._entry.record.title]
        centre = ["centred at their mean"] if self._variants else ["centred at the estimate"]
        return ", ".join([*words, *given, *centre])

    def applied(self, problem: Problem) -> Problem:
        """The problem of one entry, with the variance and degrees of freedom as data."""
        (entry,), unfold, data = problem.entries, problem.unfold, problem.data
        is_indirect = "replicated" in entry.parts
        own = replace(data, values=dict(data.values))
        if problem.basis and problem.basis.is_needed(own):
            own = rebased(own, problem.stacks, problem.basis)
        evaluator = Evaluator(own)
        if is_indirect:
            evaluator.data.values["held"] = scalars(
                evaluator.number(unfold.part(entry, "estimate"))
            )
        node = unfold.part(entry, "replicated" if is_indirect else problem.shown_estimate)
        whole, again = evaluator.number(node), np.empty((data.areas, len(self._names)))
        for at, weights in enumerate(self._weights):
            evaluator.change(unfold.family.variables["w"], scalars(weights))
            again[:, at] = evaluator.number(node)
        found = {name: Variable(f"_{name}", per_area=True) for name in ("variance", "df")}
        for name, values in self._spread(whole, again).items():
            data.values[found[name].name] = scalars(values)
        variance = variable(found["variance"])
        parts = {"share_se": make("function", variance, data="sqrt")} if is_indirect else {}
        parts = (parts or {"variance": variance}) | {"df": variable(found["df"])}
        notes = self._losses(whole, again, data)
        return replace(problem, unfold=unfold.with_values(parts), area_notes=notes)

    def _spread(self, whole: Array, again: Array) -> dict[str, Array]:
        areas, count = again.shape
        defined = np.isfinite(again)
        values = {"theta": scalars(whole), "again": scalars(again), "ok": scalars(defined)}
        values |= {name: scalars(own) for name, own in self._given.items() if own is not None}
        rows = np.zeros(again.size, np.intp)
        data = in_groups(values, rows, 1, {}, np.arange(areas).repeat(count), areas)
        evaluator, unfold = Evaluator(data, depth=1), with_variants(self._family, self._variants)
        found = {
            p: compile_part(unfold, self._entry, p).values(evaluator) for p in ("variance", "df")
        }
        return found | {"variance": np.where(defined.sum(axis=1) > 1, found["variance"], np.nan)}

    def _losses(self, whole: Array, again: Array, data: Dataset) -> dict[int, str]:
        lost, notes = ~np.isfinite(again), {}
        # A total is defined without the domain, and is then 0.
        empty = np.zeros_like(lost)
        for at in np.flatnonzero((again == 0)[whole != 0].any(axis=0)):
            held = np.bincount(data.area_of_row + 1, self._weights[at] != 0, data.areas + 1)
            empty[:, at] = held[1:] == 0
        for area in np.flatnonzero(np.isfinite(whole) & (lost | empty).any(axis=1)).tolist():
            is_left_out = lost[area].any()
            names = [
                self._names[at] for at in np.flatnonzero((lost if is_left_out else empty)[area])
            ]
            which = f"{len(names)} of {len(self._names)} replicates ({first_few(names)})"
            notes[area] = (
                f"{which} give no estimate, since they lose the domain or cannot be calibrated. "
                "They are left out of the variance, which may then be too small."
                if is_left_out
                else f"{which} lose the domain, and count with the estimate 0."
            )
        return notes
