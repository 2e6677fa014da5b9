"""From a problem to its table of results, the same way for every family."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from estimata.memory import available
from estimata.numeric.dataset import Array
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.intervals import limits, own_interval, supply_critical_values
from estimata.numeric.orthogonal_basis import (
    ignores_basis,
    own_basis,
    poorly_inverted,
    rebased,
    rebased_locally,
)
from estimata.numeric.parts import Compiled, compile_part, half_widths, named_statistics
from estimata.registry.errors import InputError, suggest, warn
from estimata.registry.language.syntax import parse
from estimata.registry.language.tree import WHOLE, Node
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator
from estimata.registry.unfolding.dependencies import dependencies
from estimata.samples.problem import Problem

# Condition numbers of the regressors above which they are made orthogonal: for results, and for
# intermediate quantities, which are easier to read in the user's own regressors.
_FOR_RESULTS, _FOR_EXPLANATIONS = 100.0, 1e4
_COPIES, _USUAL_LEVEL = 10, 0.95
_NO_WIDTH = "A share of 0 or 1 has an interval of no width; --interval beta gives it one."
_OUT_OF_RANGE = (
    "The interval leaves the range of a share; --interval logit or beta stays within it."
)
_NO_SHARE_INTERVAL = (
    "No interval: this kind needs a share strictly between 0 and 1, with a variance above 0. "
    "--interval beta also takes 0 and 1."
)


class Evaluation:
    def __init__(
        self, problem: Problem, *, named: bool = False, worst: float = _FOR_RESULTS, depth: int = 0
    ):
        """`named` says that the user asked for these entries, so that none may be passed over."""
        self.problem, self._worst = problem, worst
        self._plain = Evaluator(problem.data, depth=depth)
        self._local: dict[int, Evaluator] = {}
        self.count = problem.data.counts[depth] if depth else problem.data.areas
        self.labels = problem.units.labels(depth) if problem.units and depth else {}
        self.entries = [entry for entry in problem.entries if self._has_data(entry, named)]
        if not self.entries:
            raise InputError("no entry applies to this input. See `estimata list`, and --entry.")
        self._check_size()

    def _check_size(self) -> None:
        """A fit for each area holds its matrices several times."""
        data = self.problem.data
        width = sum(data.dimensions.values())
        if _COPIES * 8 * width**2 * data.areas <= available():
            return
        for entry in self.entries:
            terms = self.problem.unfold.part(entry, "estimate").walk()
            if any(term.op == "inv" and term.per_area for term in terms):
                raise InputError(
                    f"{entry.id} fits {width:,} regressors in each of {data.areas:,} areas, which "
                    f"passes the limit of the memory, {available() / 1e9:.1f} GB. Take fewer areas "
                    "at a time, merge categories, or choose another --entry."
                )

    def _has_data(self, entry: Estimator, named: bool) -> bool:
        lacking = self.problem.data.lacks(self.problem.unfold.part(entry, "estimate"))
        if lacking and (named or self.problem.unfold.replaced.keys() & {*self._uses(entry)}):
            names = self.problem.unfold.family.names
            described = ", ".join(f"{name} ({names[name].meaning})" for name in lacking)
            raise InputError(f"{entry.id} needs {described}, which the input does not give.")
        return not lacking

    def _uses(self, entry: Estimator) -> list[str]:
        return dependencies(self.problem.unfold.family, "estimate", entry)

    @cached_property
    def _rebased(self) -> Evaluator | None:
        problem = self.problem
        if problem.basis is None or not problem.basis.is_needed(problem.data, self._worst):
            return None
        return Evaluator(rebased(problem.data, problem.stacks, problem.basis))

    def evaluator_for(self, nodes: Iterable[Node]) -> Evaluator:
        """The nodes are of the problem's `probing`, if it has one."""
        family, stacks = (self.problem.probing or self.problem.unfold).family, self.problem.stacks
        if self._rebased and all(ignores_basis(node, family, stacks) for node in nodes):
            return self._rebased
        return self._plain

    def _best_evaluator(self, compiled: Compiled) -> Evaluator:
        """A fit within areas or groups may need a basis of its own in each."""
        problem, nodes = self.problem, self.probes(compiled)
        evaluator, stacks = self.evaluator_for(nodes), problem.stacks
        if problem.basis is None or len(stacks[0]) > 1:
            return evaluator
        family = (problem.probing or problem.unfold).family
        for depth in sorted(
            poorly_inverted(evaluator, problem.unfold.part(compiled.entry, "estimate"))
        ):
            if all(ignores_basis(node, family, stacks, depth) for node in nodes):
                if depth not in self._local:
                    data = rebased_locally(problem.data, family, stacks, depth, own_basis)
                    self._local[depth] = Evaluator(data)
                return self._local[depth]
        return evaluator

    def probes(self, compiled: Compiled) -> list[Node]:
        """A derived variance is as free of the basis as its estimate, which is quicker to try."""
        problem, (entry, part, *_) = self.problem, compiled
        unfold = problem.probing or problem.unfold
        own = compile_part(unfold, entry, part, problem.assumed) if problem.probing else compiled
        node = unfold.part(entry, "estimate") if compiled.derived_by else own.node
        return [node, *own.requirements.values()]

    def supply(self, level: float) -> None:
        for entry in self.entries:
            supply_critical_values(self.problem.unfold, entry, self._plain, level)

    def table(self, level: float, extra: Sequence[str] = ()) -> pd.DataFrame:
        """One row per area and entry. `extra` are further parts, shown before the note."""
        problem = self.problem
        names = [*problem.columns[:-1], *extra, problem.columns[-1]]
        self.supply(level)
        blocks = [self._rows(entry, names, level) for entry in self.entries]
        count = self.count
        columns: dict[str, Any] = {
            level + "_" * (level in names): np.array(labels, dtype=object).repeat(len(blocks))
            for level, labels in self.labels.items()
        }
        columns |= {name: [text] * count * len(blocks) for name, text in problem.labels.items()}
        for name in names:
            if name in blocks[0]:
                columns[name] = np.stack([block[name] for block in blocks], axis=1).ravel()
            elif name in problem.counts:
                columns[name] = problem.counts[name].repeat(len(blocks))
            elif name in problem.unfold.family.names and not problem.units:
                columns[name] = self._plain.number(problem.unfold.formula(name)).repeat(len(blocks))
            elif name == names[0] and problem.areas is not None:
                columns[name] = np.array(problem.areas, dtype=object).repeat(len(blocks))
            else:
                columns[name] = [_label(entry, name) for entry in self.entries] * count
        return pd.DataFrame(columns, copy=False)

    def _rows(self, entry: Estimator, names: Sequence[str], level: float) -> dict[str, Any]:
        problem, count = self.problem, self.count
        notes = {at: [text] for at, text in problem.area_notes.items()}
        rows: dict[str, Any] = {}
        for part in (name for name in names if name in problem.unfold.family.parts):
            # A part that fails because one before it did needs no note of its own.
            upstream = [rows[name] for name in ("estimate", "variance") if name in rows]
            stands = np.logical_and.reduce([np.ones(count, bool), *map(np.isfinite, upstream)])
            own = problem.shown_estimate if part == "estimate" else part
            rows[part] = self._part(entry, own, stands, notes)
        estimate, variance = rows["estimate"], rows["variance"]
        variance[(variance < 0) & (np.sqrt(np.abs(variance)) <= 1e-12 * np.abs(estimate))] = 0
        for at in np.flatnonzero(variance < 0):
            notes.setdefault(int(at), []).append("No interval: the variance estimate is negative.")
        # One limit of an entry's own may stand where the other, and with it the variance, does not.
        stands = np.isfinite(estimate) if own_interval(problem.unfold, entry) else variance >= 0
        has_df = problem.unfold.has_part(entry, "df")
        df = self._part(entry, "df", stands, notes) if has_df else None
        if "df" in rows and df is not None:
            rows["df"] = df
        low, high = self._limits(entry, estimate, variance, df, level, notes)
        shared = [*problem.notes, *filter(None, [problem.assumption(entry)])]
        if not problem.unfold.has_part(entry, "variance"):
            shared.append(
                f"This entry has no variance{f': {entry.no_variance}' * bool(entry.no_variance)}."
            )
        elif np.isfinite(variance).any():
            shared += filter(None, [problem.variance_note(entry)])
        if np.isfinite(low).any() and (caution := problem.interval_note(entry)):
            shared.append(caution)
        note = np.full(count, " ".join(shared), dtype=object)
        for position, remarks in notes.items():
            note[position] = " ".join([*remarks, *shared])
        se = np.sqrt(np.where(variance >= 0, variance, np.nan))
        return rows | {
            "se": se,
            "ci_low": low,
            "ci_high": high,
            "note": note,
        }

    def _limits(
        self,
        entry: Estimator,
        estimate: Array,
        variance: Array,
        df: Array | None,
        level: float,
        notes: dict[int, list[str]],
    ) -> tuple[Array, Array]:
        problem, width = self.problem, half_widths(variance, df, level)
        low, high, doubts = estimate - width, estimate + width, []
        if parts := own_interval(problem.unfold, entry):
            value = partial(self._part, entry, stands=np.isfinite(estimate), notes={})
            low, high = limits(parts, value, estimate, level)
            doubts = [(np.isnan(low) & np.isfinite(width), _NO_SHARE_INTERVAL)]
        elif problem.are_shares:
            at_end = np.isclose(np.abs(estimate - 0.5), 0.5, 0, 1e-12) & np.isfinite(width)
            doubts = [(at_end, _NO_WIDTH), (~at_end & ((low < 0) | (high > 1)), _OUT_OF_RANGE)]
        doubts.append(
            (np.isnan(width) & (variance >= 0), "No interval: it has no degrees of freedom.")
        )
        for rows, note in doubts:
            for at in np.flatnonzero(rows):
                notes.setdefault(int(at), []).append(note)
        return low, high

    def _part(self, entry: Estimator, part: str, stands: Any, notes: dict[int, list[str]]) -> Array:
        problem, values = self.problem, np.full(self.count, np.nan)
        if not problem.unfold.has_part(entry, part) or not stands.any():
            return values
        compiled = compile_part(problem.unfold, entry, part, problem.assumed)
        lacking = sorted({name for node in compiled.nodes for name in problem.data.lacks(node)})
        reason = f"the input does not give {', '.join(lacking)}" if lacking else ""
        reasons: Iterable[tuple[int, str]]
        if not reason and "variance" not in part:
            reason = problem.no_estimate(entry)
        if reason:
            reasons = ((int(at), reason) for at in np.flatnonzero(stands))
        else:
            evaluator = self._best_evaluator(compiled)
            values = np.where(stands, compiled.values(evaluator), np.nan)
            missing = stands & np.isnan(values)
            name_of = problem.units.name if problem.units else lambda depth, unit: "a row"
            usual = problem.undefined_variance * ("variance" in part)
            reasons = (
                compiled.obstacles(evaluator, missing, name_of, usual) if missing.any() else ()
            )
        for at, why in reasons:
            shown = "estimate" if part == problem.shown_estimate else part.replace("_", " ")
            notes.setdefault(at, []).append(f"No {shown}: {why}.")
        return values


def _by_depth(problem: Problem) -> dict[int, Problem]:
    """Entries may give one value, or one for each unit of a level."""
    found: dict[int, list[Estimator]] = {}
    for entry in problem.entries:
        found.setdefault(problem.unfold.part(entry, "estimate").depth, []).append(entry)
    parts = {depth: replace(problem, entries=found[depth]) for depth in sorted(found, reverse=True)}
    return parts or {WHOLE: problem}


def results(
    problems: Iterable[Problem],
    level: float,
    extra: Sequence[str],
    *,
    named: bool,
    bonferroni: bool,
) -> pd.DataFrame:
    """With `bonferroni`, the problems must be a list."""
    tables, responses = [], len(list(problems)) if bonferroni else 1
    for problem in problems:
        if bonferroni and responses == len(problem.areas or "1") == 1 and not problem.units:
            warn("--bonferroni has no effect, since there is only one area.")
        for depth, own in _by_depth(problem).items():
            evaluation = Evaluation(own, named=named, depth=depth)
            each = 1 - (1 - level) / (evaluation.count * responses) if bonferroni else level
            tables.append(evaluation.table(each, extra))
    labels = {name: "" for name in tables[0].columns if name not in (*problem.columns, *extra)}
    return pd.concat(tables, ignore_index=True).fillna(labels) if tables[1:] else tables[0]


def _label(entry: Estimator, column: str) -> str:
    return (
        entry.id if column == "estimator" else entry.axes.get(column, entry.id.rpartition(".")[2])
    )


def explanations(problems: Iterable[Problem], area: str, *, named: bool) -> pd.DataFrame:
    found = [(own.labels, _explanation(own, area, named=named)) for own in problems]
    for labels, table in found if found[1:] else ():
        table["symbol"] = "".join(f"{text}: " for text in labels.values()) + table["symbol"]
    return pd.concat([table for _, table in found], ignore_index=True)


def _explanation(problem: Problem, area: str, *, named: bool) -> pd.DataFrame:
    """Every named quantity behind one area's results, each after those that it uses."""
    (depth, problem), *others = _by_depth(problem).items()
    if others:
        raise InputError("--explain needs entries of one level. Choose one with --entry.")
    evaluation = Evaluation(problem, named=named, worst=_FOR_EXPLANATIONS, depth=depth)
    units = ["/".join(path) for path in zip(*evaluation.labels.values(), strict=True)]
    evaluation.supply(_USUAL_LEVEL)
    areas, kind = units or problem.areas or [area], [problem.columns[0], *evaluation.labels][-1]
    if area not in areas:
        raise InputError(f"--explain: there is no {kind} {area!r}. {suggest(area, areas)}")
    at, unfold = areas.index(area), problem.unfold
    parts = [name for name in problem.columns if name in unfold.family.parts]
    compiled = [
        found
        for entry in evaluation.entries
        for found in (
            compile_part(unfold, entry, part, problem.assumed)
            for part in parts
            if unfold.has_part(entry, part)
        )
        if not any(map(problem.data.lacks, found.nodes))
    ]
    evaluator = evaluation.evaluator_for(evaluation.probes(found)[0] for found in compiled)
    rows: dict[str, tuple[str, Any]] = {}
    if evaluator.data is not problem.data:
        rows["basis"] = (
            "the regressors are ill-conditioned, so vectors and matrices refer to other ones",
            "centred and orthogonal",
        )
    for found in compiled:
        for name, meaning, node in _terms(found):
            rows.setdefault(name, (meaning, evaluator.statistic(node)[:, :, at].squeeze().tolist()))
        meaning = unfold.family.parts[found.part].meaning
        rows[f"{found.entry.id}.{found.part}"] = (meaning, float(found.values(evaluator)[at]))
    table = [(name, value, meaning) for name, (meaning, value) in rows.items() if value != []]
    return pd.DataFrame(table, columns=["symbol", "value", "meaning"])


def _terms(found: Compiled) -> Iterable[tuple[str, str, Node]]:
    unfold, family = found.unfold, found.unfold.family
    for name, record, node in named_statistics(unfold, found.entry, found.part):
        if node.op != "constant":
            yield name, record.meaning, node
    for name, let in found.entry.lets.items():
        node = unfold.formula(name, found.entry)
        if node.depth <= found.node.depth and node in found.node.walk():
            yield name, let.meaning or let.formula, node
    for call in (
        node for node in parse(found.entry.parts.get(found.part, "0")).walk() if node.kind == "call"
    ):
        block = family.names.get(call.text)
        if (
            isinstance(block, models.Quantity)
            and (node := unfold.formula(call, found.entry)).depth == WHOLE
        ):
            samples = [family.names.get(arg.text) for arg in call.args]
            over = [f": the {s.meaning}" for s in samples if isinstance(s, models.Sample)]
            yield str(call), "".join([block.meaning, *over]), node
