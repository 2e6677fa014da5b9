"""Replicates with only the drawn units, against the same samples inside whole populations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata.families.studies.setups import sampler_for
from estimata.numeric.dataset import scalars
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.simulation.batches import evaluated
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
}


def study_of(name, setup, folder):
    random, rows = np.random.default_rng(3), 2_400
    table = {"stratum": random.integers(4, size=rows), "cluster": random.integers(60, size=rows)}
    table |= {"x": random.uniform(1, 9, rows), "y": random.gamma(2, 5, rows), "p": 0.02}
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


@pytest.mark.parametrize("name", SETUPS)
def test_each_replicate_has_the_values_of_its_sample_in_the_population(name, tmp_path):
    family, series, sampler = sampler_of(study_of(name, SETUPS[name], tmp_path))
    assert isinstance(sampler, SamplesAlone)
    count, whole = 3, sampler.population
    sources = sampler.units(np.random.default_rng(1), count)[0]
    view = sampler.draw(np.random.default_rng(1), count, unfolder(family)).areas
    for replicate in range(count):
        marks = {}
        for draw in family.draws.values():
            units = sources[draw.depth]
            own = units[view.data.owners(np.arange(len(units)), draw.depth, 0) == replicate]
            assert len(set(own)) == len(own)
            marks[draw.name] = scalars(np.isin(np.arange(whole.counts[draw.depth]), own))
        data = replace(whole, values=whole.values | marks)
        for root in evaluated(series, family, by_domain=sampler.by_domain):
            if root.depth < min(sampler.stages):
                found = view.evaluator(root.depth).number(root).reshape(count, -1)[replicate]
                wanted = Evaluator(data, literal=True, depth=root.depth).number(root)
                np.testing.assert_allclose(found, wanted, rtol=1e-9)


def test_the_unbiased_estimates_of_two_stages_are_so(tmp_path):
    path = study_of("two_stage.total", "set = { n = 6, m = 3 }", tmp_path)
    table = estimata.simulate(path, runs=4_000, jobs=1).set_index("measure")
    for measure, value in (("bias", 0), ("variance_ratio", 1)):
        assert abs(table.reproduced[measure] - value) < 4 * table.se[measure]


@pytest.mark.parametrize(
    ("name", "setup"), [("income.gini", "set = { n = 30 }"), ("poisson.total", "")]
)
def test_other_designs_keep_the_whole_population(name, setup, tmp_path):
    assert not isinstance(sampler_of(study_of(name, setup, tmp_path))[2], SamplesAlone)
