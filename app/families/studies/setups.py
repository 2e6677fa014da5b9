"""The sampler for a study's setup, with its population read from a file where it has one."""

from pathlib import Path

import numpy as np

from estimata.families.studies.clusters import ClusterSampler, ModelSampler
from estimata.families.studies.forests import InventorySampler, Plots, SurfaceSampler
from estimata.families.studies.unit_samples import UnitSampler, gamma_sampler
from estimata.files.dialect import Dialect
from estimata.files.reader import read_table
from estimata.files.table import Labels, Table
from estimata.numeric.coded import dense
from estimata.numeric.dataset import Array
from estimata.numeric.simulation.samplers import WHOLE_POPULATION, Sampler
from estimata.registry.errors import InputError, first_few
from estimata.registry.loading import studies
from estimata.registry.records.catalogue import Family
from estimata.samples.known_totals import finite_column
from estimata.samples.model_formula import DesignMatrix, Model, Term, checked_basis
from estimata.samples.population_file import design_sampler
from estimata.samples.problem import constant_within


def sampler_for(scenario: studies.Scenario, family: Family, folder: Path) -> Sampler:
    """A population's file is looked for from `folder`, that of the spec file."""
    setup = scenario.setup
    if isinstance(setup, studies.Population):
        return design_sampler(setup, folder / setup.file, family, scenario.series)
    if isinstance(setup, studies.Surface):
        return SurfaceSampler(setup)
    if isinstance(setup, studies.Gamma):
        return gamma_sampler(setup)
    if isinstance(setup, studies.ClusterModel):
        return ModelSampler(setup)
    names = [value for value in setup.model_dump().values() if isinstance(value, str)]
    table = read_table(folder / setup.file, "population", names, Dialect())
    if isinstance(setup, studies.Inventory):
        return _inventory(setup, table)
    return (
        _units(setup, table)
        if isinstance(setup, studies.UnitPopulation)
        else _clusters(setup, table)
    )


def _labels(table: Table, name: str | None) -> Labels:
    if name is None:
        return Labels(np.zeros(len(table), np.intp), [WHOLE_POPULATION])
    labels = table.labels(name, required=True)
    table.refuse(labels.codes < 0, f"{name} is missing. A population needs every value.")
    return labels


def _values(model: Model, terms: list[Term], table: Table) -> tuple[Array, DesignMatrix]:
    everywhere = np.ones(len(table), dtype=bool)
    factors = dict.fromkeys((text for term in terms for text in term), everywhere)
    for text in (model.response, *factors):
        table.refuse(
            model.gaps(text, everywhere),
            f"{model.show(text)} is missing. A population needs every value.",
        )
    if not terms:
        raise InputError("the study's formula has no regressor. Write y ~ 1 for none.")
    design = model.design(terms, factors, everywhere)
    checked_basis(design, everywhere, "population's rows")
    return model.response_values(), design


def _inventory(setup: studies.Inventory, table: Table) -> Sampler:
    model = Model(setup.formula, table)
    reduced = model.reduced_terms(setup.reduced) if setup.reduced else model.terms
    response, design = _values(
        model, [*reduced, *(t for t in model.terms if t not in reduced)], table
    )
    count = sum(term in reduced for term in design.terms)
    areas = table.labels(setup.area) if setup.area else _labels(table, None)
    clusters = _labels(table, setup.cluster).codes
    order = np.argsort(clusters, kind="stable")
    matrix = dense(design.matrix)
    plots = Plots(response[order], matrix[:count, order], matrix[count:, order])
    sizes = np.bincount(clusters) if setup.cluster else None
    return InventorySampler(plots, areas.codes[order], areas.names, sizes, setup.sizes)


def _units(setup: studies.UnitPopulation, table: Table) -> Sampler:
    model = Model(setup.formula, table)
    response, design = _values(model, model.terms, table)
    domains, strata = _labels(table, setup.domain), _labels(table, setup.stratum)
    sizes = setup.size if isinstance(setup.size, dict) else dict.fromkeys(strata.names, setup.size)
    if sizes.keys() != set(strata.names):
        raise InputError(
            f"the study's size needs one number for each of {first_few(strata.names, 20)}."
        )
    matrix = dense(design.matrix)
    single = sum(map(bool, design.terms)) == 1 and bool((matrix[-1] > 0).all())
    units = [np.flatnonzero(strata.codes == code) for code in range(len(strata.names))]
    return UnitSampler(
        response, matrix, single, *domains, units, [sizes[name] for name in strata.names]
    )


def _clusters(setup: studies.Clusters, table: Table) -> Sampler:
    codes, names = _labels(table, setup.cluster)
    measure, varies = constant_within(finite_column(table, setup.measure), codes, len(names))
    table.refuse(
        varies | (measure <= 0)[codes],
        f"{setup.measure} must be one positive number per {setup.cluster}.",
    )
    response = finite_column(table, setup.response)[np.argsort(codes, kind="stable")]
    return ClusterSampler(setup, response, np.bincount(codes), measure)
