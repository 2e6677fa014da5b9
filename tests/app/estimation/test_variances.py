"""`--variance`, held to literal deletion and to a complex step."""

import numpy as np
import pandas as pd
import pytest
from harness import FORMULA, inventory
from hypothesis import given, settings
from hypothesis import strategies as st

import estimata

OPTIONS = {"formula": FORMULA, "phase": "phase", "area": "area"}
POINTS = """
format = 2
family = "own"
[design]
levels = ["point"]
data = {{ y = "point", x = "point" }}
draw.s = {{ kind = "points", level = "point", size = "n" }}
[[entry]]
id = "own.value"
target = "1"
estimate = "{}"
source = {{ derived = "a test" }}
"""


def deleted(estimate, table, units):
    whole = estimate(table)
    return np.array([whole - estimate(table[units != unit]) for unit in np.unique(units)])


@settings(max_examples=4)
@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_the_updates_are_the_refits(seed, clusters, three):
    table = inventory(150, 5, size=1, three=three)[["x1", "x2", "phase", "area"]]
    table["phase"] = np.where(np.arange(150) < 45, 2, table["phase"].clip(upper=1))
    table["y"] = np.random.default_rng(seed).normal(table["x1"])
    table["area"] = [f"a{k % 5}" for k in range(150)]
    table["unit"] = np.arange(150) // (3 if clusters else 1)
    table["phase"] = table.groupby("unit")["phase"].transform("max")
    options = OPTIONS | {"formula": "y ~ x1 + x2"}
    options |= ({"cluster": "unit"} if clusters else {}) | ({"reduced": "x1"} if three else {})

    def estimate(rows):
        return estimata.estimate("multiphase", rows, **options)["estimate"].to_numpy()

    found = estimata.estimate("multiphase", table, variance="jackknife", **options)["variance"]
    np.testing.assert_allclose(found, (deleted(estimate, table, table["unit"]) ** 2).sum(0), 1e-8)


@pytest.mark.parametrize("kind", ["linearised", "corrected", "jackknife"])
def test_the_kernels_for_many_areas_agree_with_one_area_at_a_time(kind):
    table = inventory(6000, 12, three=True)
    options = OPTIONS | {"reduced": "x1", "variance": kind}
    together = estimata.estimate("multiphase", table, **options).query("area == 'a3'")
    table["area"] = table["area"].where(table["area"] == "a3")
    alone = estimata.estimate("multiphase", table, **options)
    np.testing.assert_allclose(together["variance"], alone["variance"], rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "literal"),
    [
        ("cov(x, y, s) / sqrt(var(x, s) * var(y, s))", lambda t: t["x"].corr(t["y"])),
        ("exp(mean(log(y), s))", lambda t: np.exp(np.log(t["y"]).mean())),
        (
            "sum(y, s) / n - mean(x * (y - mean(y, s))**2, s)",
            lambda t: t["y"].mean() - (t["x"] * (t["y"] - t["y"].mean()) ** 2).mean(),
        ),
    ],
)
def test_any_smooth_formula(formula, literal, tmp_path):
    (tmp_path / "own.toml").write_text(POINTS.format(formula))
    table = pd.DataFrame(np.random.default_rng(1).gamma(3, size=(25, 2)), columns=["x", "y"])
    found = estimata.estimate("own", table, spec=tmp_path, variance="jackknife")["variance"][0]
    assert found == pytest.approx((deleted(literal, table, table.index) ** 2).sum(), rel=1e-9)


def test_an_entry_without_a_variance_gets_the_designs(designs, tmp_path):
    text = (designs / "villages.toml").read_text()
    start, stop = text.index("variance = "), text.index("source = ")
    (tmp_path / "own.toml").write_text(text[:start] + text[stop:])
    random = np.random.default_rng(2)
    table = pd.DataFrame({"stratum": np.arange(36) // 18, "village": np.arange(36) // 6})
    table = table.assign(y=random.normal(size=36), N=9, M=6 + table["village"])
    written, derived = (
        estimata.estimate("villages", table, spec=spec)["variance"][0]
        for spec in (designs / "villages.toml", tmp_path)
    )
    assert derived == pytest.approx(written, rel=1e-12)
    assert [a.answer for a in estimata.assess("villages.total", spec=tmp_path)] == ["unbiased"] * 2
    assert set(estimata.entry("villages.total", spec=tmp_path).to_dict()["derived"]) == {
        "u_s1",
        "u_s2",
        "variance",
    }
    lone = pd.DataFrame([{"stratum": 0, "village": 9, "y": 1.0, "N": 9, "M": 1}])
    assert estimata.estimate("villages", pd.concat([table, lone]), spec=tmp_path)["variance"][0] > 0
    short = estimata.estimate("villages", pd.concat([table, lone.assign(M=4)]), spec=tmp_path)
    assert "it needs m >= 2" in short["note"][0] and "village '9'" in short["note"][0]


def test_a_design_that_gives_no_variance_says_why(tmp_path):
    (tmp_path / "own.toml").write_text(POINTS.format("mean(y < mean(y, s), s)"))
    note = estimata.estimate("own", pd.DataFrame({"y": [1, 2, 4]}), spec=tmp_path)["note"][0]
    assert "This entry has no variance: a unit is compared with an estimate" in note


def test_a_variance_that_is_not_consistent_says_so_and_the_advice_works():
    plain = estimata.estimate("multiphase", example=True)
    assert plain["note"].str.contains("not consistent; see --variance corrected").all()
    assert (estimata.estimate("multiphase", example=True, variance="corrected")["note"] == "").all()
    pd.testing.assert_frame_equal(
        plain, estimata.estimate("multiphase", example=True, variance="published")
    )


def test_the_domain_family_has_two_kinds():
    plain = estimata.estimate("domain", example=True)
    for kind, column in (("published", "published_variance"), ("linearised", "variance")):
        found = estimata.estimate("domain", example=True, variance=kind)
        np.testing.assert_allclose(found["variance"], plain[column], rtol=1e-9)


@pytest.mark.parametrize(
    ("family", "kind"), [("domain", "jackknife"), ("twostage", "linearised"), ("multiphase", "hc3")]
)
def test_a_kind_that_the_design_lacks_is_refused(family, kind):
    with pytest.raises(estimata.EstimataError, match=kind):
        estimata.estimate(family, example=True, variance=kind)


def test_a_deletion_that_leaves_a_singular_fit_gives_a_note():
    table = inventory(600, 3)
    table["x5"] = (table.index == table.query("phase == 2").index[0]) * 3.7
    found = estimata.estimate("multiphase", table, variance="corrected", **OPTIONS)
    assert found["variance"].isna().all() and found["estimate"].notna().all()
    assert found["note"].str.contains("leaves a singular fit").all()
