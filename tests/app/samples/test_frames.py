"""Files whose rows are not just one sample: frames, controls, counts and areas without a sample."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import estimata
from estimata.registry.records.shipped import BUILT_IN

pytestmark = pytest.mark.filterwarnings("ignore:.*(was given|is left out)")
FRAMES = {"set": {"NA": 134, "NB": 120}, "entry": "textbook.dual_frame.screening"}


def example(name):
    return pd.read_csv(BUILT_IN / "textbook" / "example" / f"{name}.csv")


def test_a_member_outside_its_frame_and_a_row_of_no_sample_are_refused():
    data = example("dual_frame")
    row = data.index[data.sA == 1][0]
    for change, words in (
        ({"a": 0, "b": 1}, "in sA, but outside its frame a"),
        ({"sA": 0, "sB": 0}, "in none of sA, sB"),
    ):
        wrong = data.copy()
        wrong.loc[row, [*change]] = [*change.values()]
        with pytest.raises(estimata.EstimataError, match=words):
            estimata.estimate("textbook", wrong, **FRAMES)


def test_one_column_may_hold_the_outcomes_of_both_arms():
    data = example("experiment")
    joined = data.assign(y=data.y1.fillna(data.y0)).drop(columns=["y0", "y1"])
    found = estimata.estimate("textbook.experiment", joined, column={"y1": "y", "y0": "y"})
    assert found.estimate[0] == pytest.approx(data.y1.mean() - data.y0.mean())
    with pytest.raises(estimata.EstimataError, match="y0 is missing"):
        estimata.estimate("textbook.experiment", data.assign(y0=data.y0.shift(fill_value=1.0)))


def test_an_outcome_that_no_experiment_shows_is_refused_or_leaves_no_variance(tmp_path):
    entry = 'format = 2\nfamily = "textbook.experiment"\n[[entry]]\nid = "own.effect"\n'
    entry += 'source.derived = "a test"\nestimate = "mean(y1, t) - mean(y0, SET)"'
    (tmp_path / "own.toml").write_text(entry.replace("SET", "t"))
    with pytest.raises(estimata.EstimataError, match="uses y0 outside control"):
        estimata.entries("own", spec=tmp_path)
    (tmp_path / "own.toml").write_text(entry.replace("SET", "control"))
    found = estimata.estimate(
        "textbook.experiment", example=True, entry="own.effect", spec=tmp_path
    )
    assert np.isnan(found.variance[0])
    assert "needs y0 outside control" in found.note[0]


@pytest.mark.parametrize(
    ("family", "options", "variance"),
    [
        ("photo_points", {}, None),
        *(("double_stratified", {"set": {"N": 900}}, k) for k in (None, "linearised")),
    ],
)
def test_counts_give_what_their_rows_would(family, options, variance):
    plots = example("photo_points").drop(columns="plot")
    left = plots.groupby("stratum").nh.agg(lambda own: own.iloc[0] - len(own))
    rows = pd.concat(
        [plots.assign(s2=1), pd.DataFrame({"stratum": left.index.repeat(left), "s2": 0})]
    )
    counted, listed = (
        estimata.estimate(f"textbook.{family}", own, variance=variance, **options).iloc[0]
        for own in (plots, rows.drop(columns="nh"))
    )
    assert [counted.estimate, counted.variance] == pytest.approx([listed.estimate, listed.variance])
    assert "nh to count s1" in counted.note


def test_counts_do_not_serve_a_formula_that_reads_the_first_phase():
    with pytest.raises(estimata.EstimataError, match="need a row for each of its units"):
        estimata.estimate("textbook.photo_points", example=True, variance="linearised")


def test_a_count_below_its_rows_is_refused():
    with pytest.raises(estimata.EstimataError, match="nh says that there are only 2"):
        estimata.estimate("textbook.photo_points", example("photo_points").assign(nh=2))


def test_an_area_without_a_sample_gets_the_regression():
    data, options = example("fay_herriot"), {"column": {"x": "1,x1"}}
    options["entry"] = "textbook.fay_herriot.eblup"
    sampled = estimata.estimate("textbook", data, **options)
    more = pd.concat([data, pd.DataFrame({"area": [99], "x1": [10.0]})])
    *others, new = estimata.estimate("textbook", more, **options).itertuples()
    assert [row.estimate for row in others] == pytest.approx(sampled.estimate.tolist())
    x, y, psi = (
        np.column_stack([data.area * 0 + 1, data.x1]),
        data.y.to_numpy(),
        data.psi.to_numpy(),
    )

    def fit(a):
        spread = np.linalg.inv(x.T / (a + psi) @ x)
        weights = np.diag(1 / (a + psi))
        return spread, weights - weights @ x @ spread @ x.T @ weights

    a = brentq(lambda a: y @ fit(a)[1] @ fit(a)[1] @ y - np.trace(fit(a)[1]), 0, 100)
    spread, own = fit(a)[0], np.array([1, 10])
    assert new.estimate == pytest.approx(own @ spread @ (x.T @ (y / (a + psi))))
    assert new.variance == pytest.approx(a + own @ spread @ own)
    assert "r is 0 where y is empty" in new.note


def test_the_inventory_reports_by_county():
    """By hand, from Bechtold and Patterson's formula with 0 outside the county."""
    y = "69.2 101.2 30.9 78.1 104.8 29.6 101.2 55.4 87 0 25.7 94.2 36.4 0 0 0 23.8 0"
    plots = pd.DataFrame({"stratum": [*"aaaaaaaabbbbbbcccc"], "y": [*map(float, y.split())]})
    plots = plots.assign(W=plots.stratum.map({"a": 0.5, "b": 0.3, "c": 0.2}), county=[*"ew"] * 9)
    found = estimata.estimate("textbook.inventory", plots, domain="county")
    assert found.estimate.tolist() == pytest.approx([27.77625, 21.22875])
    assert found.variance.tolist() == pytest.approx([87.8504, 76.2430], abs=5e-5)
    with pytest.raises(estimata.EstimataError, match=r"Take textbook\.inventory\.county"):
        estimata.estimate("textbook", plots, domain="county", entry="textbook.inventory.mean")
