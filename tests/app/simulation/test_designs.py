"""The one sampler against the theory of each kind of draw."""

import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata.numeric.simulation.draws import poisson, simple_random, with_replacement
from estimata.registry.cases.outcomes import Lottery
from estimata.registry.language.draw_kinds import DRAW_KINDS

RUNS = 20_000
CHANCES = [Fraction(k, 10) for k in (1, 2, 3, 4)]


def assert_near(found, chance, trials=RUNS):
    chance = np.asarray(chance, float)
    assert (np.abs(found / trials - chance) <= 4.5 * np.sqrt(chance * (1 - chance) / trials)).all()


@pytest.mark.parametrize("count", [5, 70])
def test_simple_random_pairs_come_with_their_joint_probability(count):
    places = simple_random(np.random.default_rng(0), np.full(RUNS, count), np.full(RUNS, 3))
    member = np.zeros((RUNS, count))
    np.put_along_axis(member, places.reshape(RUNS, 3), 1, axis=1)
    assert (member.sum(axis=1) == 3).all()
    assert_near(member.sum(axis=0), 3 / count)
    assert_near(member[:, 0] @ member[:, -1], 6 / count / (count - 1))


def test_draws_with_replacement_follow_their_probabilities():
    chances = np.array([0.1, 0, 0.5, 0.4])
    plan = (np.zeros(RUNS, int), np.full(RUNS, 4), np.full(RUNS, 2), chances)
    first, second = with_replacement(np.random.default_rng(0), *plan).reshape(RUNS, 2).T
    assert_near(np.bincount(4 * first + second, minlength=16), np.outer(chances, chances).ravel())


def test_a_poisson_sample_takes_each_unit_of_its_run_independently():
    chances = np.array([0.3, 0.02, 0, 0.5, 0.51, 1, 0.2, 0.9])
    sizes, units = poisson(np.random.default_rng(0), np.full(RUNS, 1), np.full(RUNS, 6), chances)
    member = np.zeros((RUNS, len(chances)))
    np.add.at(member, (np.arange(RUNS).repeat(sizes), units), 1)
    chances[[0, -1]] = 0
    joint = np.outer(chances, chances) + np.diag(chances * (1 - chances))
    assert_near((member.T @ member).ravel(), joint.ravel())


@pytest.mark.parametrize(
    ("lottery", "inclusion"),
    [
        (Lottery(DRAW_KINDS["srs"], [[0], [1], [2], [3]], 3, []), [Fraction(3, 4)] * 4),
        (Lottery(DRAW_KINDS["poisson"], [[0]], 1, CHANCES[2:3]), CHANCES[2:3]),
        (
            Lottery(DRAW_KINDS["replacement"], [[k, k + 4] for k in range(4)], 2, CHANCES),
            [1 - (1 - p) ** 2 for p in CHANCES] + [p**2 for p in CHANCES],
        ),
        (
            Lottery(
                DRAW_KINDS["any"],
                [[0], [1]],
                0,
                [],
                ((Fraction(1, 3), (0,)), (Fraction(2, 3), (0, 1))),
            ),
            [1, Fraction(2, 3)],
        ),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_listed_and_picked_samples_have_the_same_inclusion(lottery, inclusion):
    units, source = range(len(inclusion)), random.Random(0)
    assert [sum(p * own.get(u, 0) for p, own in lottery.choices()) for u in units] == inclusion
    counts = Counter(u for _ in range(2000) for u, member in lottery.pick(source).items() if member)
    assert_near(np.array([counts[u] for u in units]), inclusion, 2000)


@pytest.fixture
def study(designs, tmp_path):
    source = np.random.default_rng(3)
    row = np.arange(240)
    levels = {"stratum": 120, "region": 120, "district": 40, "village": 20, "block": 5, "cell": 80}
    population = pd.DataFrame({name: row // size for name, size in levels.items()})
    population = population.assign(home=row, area=row, y=source.gamma(4, 5, 240) + row // 20)
    population = population.assign(x=row // 20 + 15, psi=1 + row % 3, zone=row % 2)
    population.assign(p=(1 + row // 20) / 78).to_csv(tmp_path / "all.csv", index=False)

    def run(entry, setup):
        own = (designs / f"{entry.partition('.')[0]}.toml").read_text()
        (tmp_path / "study.toml").write_text(
            f'{own}\n[[study]]\nid = "own"\nentries = ["{entry}"]\n'
            f'setup = {{ kind = "population", file = "all.csv", {setup} }}\n'
        )
        return estimata.simulate(tmp_path / "study.toml", runs=3000)

    return run


@pytest.mark.parametrize(
    ("entry", "setup"),
    [
        ("villages.total", "set = { n = 3, m = 2 }"),
        ("villages.total", 'set = { n = 3, m = 4 }, domain = "zone"'),
        ("strata.means", "set = { n = 30 }"),
        ("blocks.total", "set = { n = 3, m = 2, k = 2 }"),
        ("poisson.total", "set = { p = 0.3 }"),
        ("replaced.total", "set = { n = 5, m = 2 }"),
        ("plots.difference", "set = { n1 = 40, n2 = 10 }"),
        ("screened.total", "set = { n1 = 8, n2 = 4, m = 3 }"),
        ("cells.total", "set = { n = 60 }"),
        ("shrunk.best", "set = { mu = 3, A = 2 }"),
    ],
)
def test_unbiased_entries_are_unbiased_in_simulation(study, entry, setup):
    table = study(entry, setup).set_index("measure")
    for measure, value in (("bias", 0), ("variance_ratio", 1)):
        own = table.loc[[measure]]
        assert (abs(own.reproduced - value) < 4.5 * own.se).all()
        assert (own.runs == 3000).all()


@pytest.mark.parametrize(
    ("entry", "setup", "message"),
    [
        ("villages.total", "set = { n = 7, m = 2 }", "in stratum '0' the two sides are 7 and 6"),
        ("villages.total", "set = { n = 2 }", r"no column 'm'.*set = \{ m = "),
        ("villages.total", "set = { n = 2.5, m = 2 }", "n must be a whole number"),
        ("replaced.total", "set = { n = 2, m = 2, p = 0.5 }", "sides are 6 and 1"),
        ("unequal.total", "set = {}", "does not say how to draw"),
    ],
)
def test_a_setup_that_does_not_fit_the_design(study, entry, setup, message):
    with pytest.raises(estimata.EstimataError, match=f"(?s)study.toml.*{message}"):
        study(entry, setup)
