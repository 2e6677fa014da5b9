"""Replicates with only the drawn units, against the same samples inside whole populations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata.families.studies.setups import sampler_for
from estimata.numeric.dataset import scalars
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.operations import gather
from estimata.numeric.simulation.batches import evaluated
from estimata.numeric.simulation.draws import Drawing
from estimata.numeric.simulation.samples_alone import SamplesAlone
from estimata.registry.loading.loader import load
from estimata.registry.loading.studies import studies_of
from estimata.registry.unfolding.unfolder import unfolder

SETUPS = {
    "stratified.total": 'set = { n = 9 }, domain = "zone"',
    "stratified.separate_ratio": "set = { n = 9 }",
    "stratified.stratum_mean": "set = { n = 9 }",
    "poststratified.total": 'set = { n = 40 }, column = { cell = "stratum" }',
    "cluster.total": 'set = { n = 7 }, domain = "zone"',
    "two_stage.mean": "set = { n = 6, m = 3 }",
    "two_stage.total": 'set = { n = 6, m = 3 }, domain = "zone"',
    "srs.regression": "set = { n = 30 }",
    "calibration.raking": "set = { n = 30 }",
    "poisson.total": 'domain = "zone"',
    "poisson.hajek": "",
    "poisson.difference": "",
    "replacement.hansen_hurwitz": 'set = { n = 90 }, column = { p = "share" }, domain = "zone"',
    "replaced_clusters.total": 'set = { n = 12, m = 3 }, column = { p = "cluster_share" }',
    "point_clusters.mean": 'set = { n = 60 }, column = { M = "x" }',
    "inventory.mean": "set = { n = 60 }",
    "double.regression": "set = { n1 = 80, n2 = 20 }",
    "double_stratified.mean": "set = { n1 = 80, n2 = 5 }",
    "photo_points.mean": "set = { n1 = 80, n2 = 5 }",
    "imputation.ratio": "set = { n = 80, p = 0.7 }",
    "occasions.current": "set = { n = 90, n1 = 60, nm = 30 }",
    "trees.mean": 'set = { n = 5, p = 0.6 }, column = { point = "cluster", f = "x" }',
}


def study_of(name, setup, folder):
    random, rows = np.random.default_rng(3), 2_400
    table = {"stratum": random.integers(4, size=rows), "cluster": random.integers(60, size=rows)}
    table |= {
        "x": random.uniform(1, 9, rows),
        "y": random.gamma(2, 5, rows),
    }
    table |= {
        "share": table["x"] / table["x"].sum(),
        "cluster_share": (table["cluster"] + 1) / 1830,
    }
    table |= {} if "p =" in setup else {"p": np.where(table["x"] > 8.9, 0.8, table["x"] / 250)}
    pd.DataFrame(table | {"zone": random.integers(6, size=rows)}).to_csv(
        folder / "all.csv", index=False
    )
    (path := folder / "study.toml").write_text(
        f'format = 2\nfamily = "textbook.{name.partition(".")[0]}"\n[[study]]\nid = "own"\n'
        f'entries = ["textbook.{name}"]\n'
        f'setup = {{ kind = "population", file = "all.csv"{", " * bool(setup)}{setup} }}\n'
    )
    return path


def sampler_of(path):
    study = studies_of(load(path, studies=True))["own"]
    (scenario,) = study.scenarios
    return study.family, scenario.series[0], sampler_for(scenario, study.family, path.parent)


def in_population(whole, family, batch, sources, replicate):
    """The population with the marks of that replicate's samples, and its copies."""
    own = Drawing(whole, unfolder(family), None)
    own.repeat(1)
    places, marks = {replicate: 0}, {}
    for depth in range(1, whole.innermost + 1):
        origins, parents, holders = (
            data.owners(np.arange(data.counts[depth]), depth, depth - 1)
            for data in (whole, own.data, batch)
        )
        units = np.flatnonzero(np.isin(holders, [*places]))
        ranks = [(origins[:at] == origins[at]).sum() for at in sources[depth][units]]
        found = [
            np.flatnonzero(parents == places[holder])[rank]
            for holder, rank in zip(holders[units], ranks, strict=True)
        ]
        if depth in family.copied:
            own.add_copies(family.copied[depth], np.array(found))
            found = len(parents) + np.arange(len(found))
        assert len(set(found)) == len(found)
        places = dict(zip(units, found, strict=True))
        for draw in (draw for draw in family.draws.values() if draw.depth == depth):
            marks[draw.name] = scalars(np.zeros(own.data.counts[depth]))
            marks[draw.name][..., found] = gather(batch.values[draw.name], units)
    return replace(own.data, values=own.data.values | marks)


@pytest.mark.parametrize("name", SETUPS)
def test_each_replicate_has_the_values_of_its_sample_in_the_population(name, tmp_path):
    family, series, sampler = sampler_of(study_of(name, SETUPS[name], tmp_path))
    assert isinstance(sampler, SamplesAlone)
    count, whole = 3, sampler.population
    sources = sampler.units(np.random.default_rng(1), count)[0]
    view = sampler.draw(np.random.default_rng(1), count, unfolder(family)).areas
    for replicate in range(count):
        data = in_population(whole, family, view.data, sources, replicate)
        for root in evaluated(series, family, by_domain=sampler.by_domain):
            if root.depth < min(sampler.stages):
                found = view.evaluator(root.depth).number(root).reshape(count, -1)[replicate]
                wanted = Evaluator(data, literal=True, depth=root.depth).number(root)
                assert np.isfinite(wanted).any()
                np.testing.assert_allclose(found, wanted, rtol=1e-9)


@pytest.mark.parametrize(
    "name", ["two_stage.total", "poisson.difference", "replaced_clusters.total", "trees.mean"]
)
def test_unbiased_estimates_and_variances_are_so(name, tmp_path):
    path = study_of(name, SETUPS[name].removesuffix(', domain = "zone"'), tmp_path)
    table = estimata.simulate(path, runs=4_000, jobs=1).set_index("measure")
    for measure, value in (("bias", 0), ("variance_ratio", 1)):
        assert abs(table.reproduced[measure] - value) < 4 * table.se[measure]


def test_a_batch_may_have_no_member_at_all(tmp_path):
    table = estimata.simulate(study_of("poisson.total", "set = { p = 1e-9 }", tmp_path), runs=5)
    assert table.set_index("measure").reproduced["coverage"] == 0


@pytest.mark.parametrize(("name", "setup"), [("income.gini", "set = { n = 30 }")])
def test_other_designs_keep_the_whole_population(name, setup, tmp_path):
    assert not isinstance(sampler_of(study_of(name, setup, tmp_path))[2], SamplesAlone)
