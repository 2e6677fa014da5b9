"""Each fast path against the literal definition, on seeded random data."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import estimata
from estimata.numeric import chunks, evaluator, operations
from estimata.numeric.coded import Coded, of_sparse, stacked
from estimata.numeric.kernels import pair_sums
from estimata.numeric.kernels.coded_vectors import CodedVectors
from estimata.numeric.searches.student import critical_values

SEEDS = st.integers(0, 2**32)


def sample(seed, rows=480):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"psu": np.arange(rows) // 4, "w": random.uniform(10, 30, rows)})
    data["h"], data["d"] = data["psu"] % 3, data["psu"] // 6 % random.integers(2, 8)
    data["cell"] = [f"c{k}" for k in random.permutation(rows) % random.integers(17, 21)]
    data["sex"] = random.choice(["f", "m"], rows)
    data["x"] = random.gamma(3, 5, rows)
    data["y"] = data["x"] + random.normal(30, 5, rows)
    for k in range(4):
        data[f"rep{k}"] = data["w"] * random.uniform(0.5, 1.5, rows)
    return data


def totals(data):
    columns = pd.get_dummies(data[["cell", "sex"]], prefix_sep="=").assign(N=1, x=data["x"])
    return columns.mul(data["rep0"], axis=0)


def survey(data, **options):
    design = {} if "replicates" in options else {"stratum": "h", "cluster": "psu"}
    design |= {"calibrate": "cell + sex + x", "totals": totals(data).sum().to_frame().T}
    return estimata.estimate(
        "survey", data, response="y", weights="w", domain="d", **design | options
    )


def without_weight(data):
    unused = data.index % 11 == 0
    return survey(data.assign(w=data["w"].mask(unused, 0), x=data["x"].mask(unused)))


def domain(data, **options):
    known = totals(data).drop(columns=["sex=f", "sex=m"]).groupby(data["d"]).sum().reset_index()
    return estimata.estimate(
        "domain", data, formula="y ~ cell + x", domain="d", weights="w", totals=known, **options
    )


def inventory(data, **options):
    phase = np.array([2, 2, 2, 1, 0 if options.get("reduced") else 1])[data["psu"] % 5]
    data = data.assign(phase=phase, y=data["y"].where(phase == 2))
    if options.get("reduced"):
        data["sex"] = data["sex"].where(phase > 0)
    return estimata.estimate(
        "multiphase", data, formula="y ~ cell + x + sex", phase="phase", area="d", **options
    )


JOBS = {
    "post-strata": partial(survey, statistic="total"),
    "quantiles": partial(survey, statistic="median"),
    "raking": partial(survey, raking=True),
    "replicates": partial(survey, replicates="rep*", replication="brr"),
    "rows without weight": without_weight,
    "domains": domain,
    "domains in clusters": partial(domain, stratum="h", cluster="psu"),
    "plots": inventory,
    "three phases in clusters": partial(inventory, cluster="psu", reduced="y ~ cell"),
    "jackknife": partial(inventory, variance="jackknife"),
}


@pytest.mark.parametrize("job", JOBS)
@settings(max_examples=3)
@given(seed=SEEDS)
def test_coded_categories_give_what_dense_columns_and_literal_sums_give(job, seed):
    data, used, sums, start = sample(seed), [], CodedVectors.sums, evaluator.Evaluator.__init__

    def watched(*args):
        used.append(sums(*args))
        return used[-1]

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", estimata.EstimataWarning)
        patch.setattr(CodedVectors, "sums", watched)
        fast = JOBS[job](data)
        assert any(own is not None for own in used)
        used.clear()
        patch.setattr("estimata.numeric.coded.FEW_COLUMNS", np.inf)
        patch.setattr(
            evaluator.Evaluator, "__init__", lambda *a, **k: start(*a, **k | {"literal": True})
        )
        literal = JOBS[job](data)
    assert not used
    assert literal["se"].notna().any()
    pd.testing.assert_frame_equal(fast, literal, rtol=1e-8, atol=0)


@settings(max_examples=25)
@given(SEEDS)
def test_a_coded_matrix_does_what_the_dense_one_does(seed):
    random = np.random.default_rng(seed)
    length, members = random.integers(1, 9), random.integers(1, 30)
    matrix = random.normal(size=(length, members)) * (random.random((length, members)) < 0.4)
    coded, owners = of_sparse(sparse.csc_matrix(matrix.T)), random.integers(3, size=members)
    chosen, other = random.permutation(length)[:3].tolist(), random.normal(size=(length, 2, 3))
    belongs = owners[:, None] == np.arange(3)
    for found, wanted in (
        (coded.dense(), matrix),
        ([*coded], matrix),
        (stacked([coded.rows(chosen), coded]).dense(), np.vstack([matrix[chosen], matrix])),
        (coded.sums(owners, 3), matrix @ belongs),
        (coded.products(coded, owners, 3), np.einsum("in,jn,nk->ijk", matrix, matrix, belongs)),
        (coded.dot(other, owners), np.einsum("in,ijn->jn", matrix, other[:, :, owners])),
    ):
        np.testing.assert_allclose(found, wanted, atol=1e-12)


@settings(max_examples=25)
@given(SEEDS)
def test_the_triangle_of_coded_columns_has_their_rank_or_is_left_to_the_dense_ones(seed):
    random = np.random.default_rng(seed)
    places = np.array([np.zeros(60, int), 1 + np.arange(60) % 5, 6 + random.permutation(60) % 4])
    coded = Coded(places, np.ones(places.shape), 10)
    upper, matrix = coded.triangle(), coded.dense()
    np.testing.assert_allclose(upper.T @ upper, matrix @ matrix.T, atol=1e-10)
    assert np.count_nonzero(np.diag(upper)) == np.linalg.matrix_rank(matrix)
    nearly = Coded(np.zeros((1, 60), int), 1 + 1e-7 * random.normal(size=(1, 60)), 1)
    assert stacked([coded, nearly]).triangle() is None


def test_an_ill_conditioned_regressor_beside_many_categories_loses_no_digits():
    data = sample(1)
    moved = inventory(data.assign(x=data["x"] + 1e7))
    pd.testing.assert_frame_equal(moved, inventory(data), rtol=1e-7, atol=0)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([7, 100, 10_000]))
def test_joint_probabilities_give_the_double_sum_in_pieces_of_any_size(seed, piece):
    random = np.random.default_rng(seed)
    count = random.integers(3, 80)
    p, y = random.uniform(0.05, 0.3, count), random.normal(10, 2, count)
    noise = random.uniform(0.4, 0.5, (count, count))
    joint = np.outer(p, p) * (noise + noise.T)
    np.fill_diagonal(joint, p)
    with pytest.MonkeyPatch.context() as patch:
        for module in (pair_sums, evaluator, chunks):
            patch.setattr(module, "PIECE", piece)
        found = estimata.estimate(
            "textbook.unequal",
            pd.DataFrame({"y": y, "p": p}),
            set={"pp": pd.DataFrame(joint).add_prefix("u")},
        )
    excess, ratio = 1 - np.outer(p, p) / joint, (y / p).sum() / (1 / p).sum()
    wanted = [u @ excess @ u for u in (y / p, (y - ratio) / p / (1 / p).sum())]
    np.testing.assert_allclose(found["variance"], wanted, rtol=1e-9)


@pytest.mark.parametrize("place", [(0, 1), (70, 3), (129, 128)])
def test_one_asymmetric_joint_probability_is_refused_wherever_it_is(place):
    joint, data = 0.01 + 0.09 * np.eye(130), pd.DataFrame({"y": np.arange(130.0), "p": 0.1})
    joint[place] = 0.011
    with pytest.raises(estimata.EstimataError, match="symmetric"):
        estimata.estimate("textbook.unequal", data, set={"pp": pd.DataFrame(joint).add_prefix("u")})


@settings(max_examples=30)
@given(st.floats(0.001, 0.9999) | st.sampled_from([0.95, 0.999]), st.sampled_from([0, 0, 0.5]))
def test_critical_values_are_those_of_students_distribution(level, fraction):
    df = np.array([*range(1, 40), 100, 500, 998, 999, 1000, 1001, 10**4, 10**7]) + fraction
    found = critical_values(np.array([*df, 0, -1, np.nan]), level)
    np.testing.assert_allclose(stats.t.cdf(found[:-3], df), 0.5 + level / 2, rtol=1e-10)
    np.testing.assert_allclose(found[:-3], stats.t.ppf(0.5 + level / 2, df), rtol=1e-8)
    assert np.isnan(found[-3:]).all()


@settings(max_examples=5)
@given(SEEDS)
def test_long_rows_are_fetched_as_by_indexing(seed):
    random = np.random.default_rng(seed)
    values, positions = random.normal(size=(3, 2, 40_000)), random.integers(40_000, size=25_000)
    values[0], values[1, 0, 0], values[2, 1] = 1, np.nan, np.nan
    values[0, 1, positions[-1]] = 2
    for own in (values, values.transpose(1, 0, 2)):
        np.testing.assert_array_equal(operations.gather(own, positions), own[:, :, positions])
