"""Reads the population of a family that declares its design."""

import numpy as np

from estimata.files.dialect import Dialect
from estimata.files.table import Source, Table
from estimata.numeric.dataset import Dataset, scalars
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.simulation.batches import evaluated
from estimata.numeric.simulation.draws import DesignSampler
from estimata.numeric.simulation.samplers import WHOLE_POPULATION
from estimata.numeric.simulation.samples_alone import fastest
from estimata.registry.errors import InputError
from estimata.registry.estimators.domains import zeroed
from estimata.registry.language.tree import Variable
from estimata.registry.loading.studies import Population, Series
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import measure, original
from estimata.registry.unfolding.statement import as_simulated, predicate
from estimata.registry.unfolding.unfolder import unfolder, with_variants
from estimata.samples.columns import Inputs
from estimata.samples.declared_design import domains_of, marked_domain
from estimata.samples.known_quantities import compare_columns, named_terms
from estimata.samples.problem import Incomplete, require
from estimata.samples.units import Units

_WORDS = ('column = {{ {} = "..." }}', "set = {{ {} = ... }}")
_ROUNDING = 1e-6


def design_sampler(
    setup: Population, file: Source, family: Family, series: list[Series]
) -> DesignSampler:
    for draw in (draw for draw in family.draws.values() if draw.kind.is_listed):
        raise InputError(
            f"{draw.name} is of kind any, which does not say how to draw. Give it another kind."
        )
    planned = {draw.size: draw.planned for draw in family.draws.values() if draw.size}
    symbols = [s for s in family.variables.values() if s.kind == "value" and s.name[0] != "_"]
    symbols = [symbol for symbol in symbols if symbol.name not in family.design.model]
    symbols = [s for s in symbols if not getattr(family.names.get(s.name), "student", "")]
    given = ({planned.get(k, k): v for k, v in own.items()} for own in (setup.column, setup.set))
    names = [s.name for s in family.variables.values() if s in symbols or s.kind == "area"]
    inputs = Inputs(family, next(given), next(given), names, _WORDS)
    dialect = Dialect(
        setup.encoding, setup.decimal, [*filter(None, [setup.sheet])], flag="{} in `setup`"
    )
    try:
        table = inputs.read(file, "population", dialect, setup.domain)
        sampler = _sampler(table, inputs, symbols, setup.domain, series)
        dialect.report_unused()
        return sampler
    except Incomplete as fault:
        where = table.where(fault.rows)
        raise InputError(
            f"{where}: {fault.name} is missing. A population needs every value."
        ) from None


def _used(family: Family, series: list[Series]) -> set[Variable]:
    plans = (*family.draws.values(), *family.errors.values())
    nodes = [unfolder(family).formula(text or "1") for d in plans for text in (d.size, d.parameter)]
    for each in series:
        entry, unfold = family.entries[each.entry], as_simulated(family, each.variant)
        own = (n for n in entry.formulas if not getattr(family.parts.get(n), "later", False))
        texts = [*own, *entry.requirements("variance"), *family.design.requires]
        texts += [
            each.estimate,
            each.given,
            *each.keep,
            each.formula * (each.formula != "variance"),
        ]
        nodes += [unfold.formula(text, entry) for text in texts if text]
    return {symbol for node in nodes for symbol in node.variables}


def _sampler(
    table: Table, inputs: Inputs, symbols: list[Variable], domain: str | None, series: list[Series]
) -> DesignSampler:
    family, units = inputs.family, inputs.units(table)
    table.refuse(units.repeated(), f"a {family.levels[-1]} is repeated. Keep one row for each.")
    codes, names, domains = units.of_row[0], [WHOLE_POPULATION], None
    if domain:
        codes, names = labels = table.labels(domain, required=True)
        require(table, {domain: codes < 0})
        for each in series:
            zeros = zeroed(with_variants(family, each.variant), [family.entries[each.entry]])
            domains = domains_of(domain, labels, units, zeros)
    used, values = _used(family, series), {}
    is_marked = not domain and any(symbol.kind == "area" for symbol in used)
    if is_marked and (marked := marked_domain(inputs, units)) is not None:
        codes = marked
    for symbol in sorted(
        used.intersection(symbols), key=lambda s: (s.shape.cols != ("1",), s.name)
    ):
        if (value := inputs.value(symbol, units, None, domains)) is None:
            raise InputError(inputs.lacks(symbol, table))
        values[symbol.name] = value
    for depth, draw in family.copied.items():
        values |= {original(depth).name: scalars(1)}
        values |= {measure(depth).name: scalars(1)} if draw.kind.continuous else {}
    inputs.report_unused()
    data = Dataset(values, units.counts, units.parents, codes, len(names), inputs.dimensions)
    data.by_level = True
    _check_design(family, evaluator := Evaluator(data), units)
    terms = named_terms(unfolder(family), table.header)
    counted = {name: node for name, node in terms if name not in family.variables}
    compare_columns(counted, inputs, units, evaluator, is_whole=True)
    paths = (units.labels(depth).values() for depth in range(1, len(family.levels) + 1))
    wanted = {unfolder(family).formula(s.estimate, family.entries[s.entry]).depth for s in series}
    labelled = [
        ["/".join(path) for path in zip(*own, strict=True)] if depth in wanted else []
        for depth, own in enumerate(paths, 1)
    ]
    roots = (root for each in series for root in evaluated(each, family, by_domain=bool(domain)))
    return fastest(DesignSampler(data, names, labelled, bool(domain)), family, roots)


def _check_design(family: Family, evaluator: Evaluator, units: Units) -> None:
    for text in (*family.facts, *family.design.requires):
        node = predicate(unfolder(family), text)
        if evaluator.data.lacks(node):
            continue  # it speaks of a sample, or of nothing that is used
        holds, left, right = (evaluator.per_unit(n, node.depth)[0, 0] for n in (node, *node.args))
        wrong = (holds != 1) & ~((node.data == "==") & np.isclose(left, right, rtol=_ROUNDING))
        for at in np.flatnonzero(wrong).tolist():
            raise InputError(
                f"the design needs {text}, but in {units.name(node.depth, at)} the two sides are "
                f"{left[at]:g} and {right[at]:g}. Change the value; one that differs by unit may "
                "come from a column of the population."
            )
