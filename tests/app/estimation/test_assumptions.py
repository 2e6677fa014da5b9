"""Input that contradicts the design, options without effect, and models of extreme size."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata import EstimataError, EstimataWarning

FIRMS = pd.DataFrame({"d": "all", "kind": [*"aabbcc"] * 2, "y": np.arange(12.0) ** 2, "w": 10})
PLOTS = {"formula": "volume ~ height", "phase": "phase", "area": "district"}


def domain(data=FIRMS, formula="y ~ kind", **known):
    totals = pd.DataFrame({"d": ["all"], "N": 120} | known)
    return estimata.estimate(
        "domain", data, formula=formula, domain="d", weights="w", totals=totals
    )


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"kind=b": 40, "kind=c": 30, "kind=z": 9}, "kind=z has a known value, but no sampled"),
        ({"kindb": 40, "kindc": 30, "kindz": 9}, "kindz has a known value, but no sampled"),
        ({"kind=a": 40, "kind=b": 40, "kind=c": 30}, "another has no sampled unit"),
        ({"kind=b": 90, "kind=c": 90}, "add up to more than N"),
    ],
)
def test_categories_that_the_sample_lacks(known, message):
    with pytest.raises(EstimataError, match=message):
        domain(**known)


def test_a_factor_is_written_as_in_r():
    coded = FIRMS.assign(kind=FIRMS["kind"].map(ord) - 96)
    ours = domain(coded, "y ~ factor(kind)", **{"factor(kind)2": 40, "factor(kind)3": 30})
    pd.testing.assert_frame_equal(ours, domain(**{"kind=b": 40, "kind=c": 30}))


def test_shares_in_percent_are_refused(example):
    plots = example("multiphase", "inventory").query("phase > 0")
    plots = plots.assign(tall=np.where(plots["height"] > plots["height"].median(), "yes", "no"))
    with pytest.raises(EstimataError, match="Give shares, not percentages"):
        means = pd.DataFrame({"tall=yes": [45]})
        estimata.estimate("multiphase", plots, formula="volume ~ tall", phase="phase", means=means)


def test_an_incomplete_row_stays_in_the_design(example):
    lacking = FIRMS.assign(y=FIRMS["y"].mask(FIRMS.index == 11))
    zero = FIRMS["y"].mask(FIRMS.index == 11, 0)
    options = {"domain": "d", "weights": "w", "totals": pd.DataFrame({"d": ["all"], "N": 120})}
    with pytest.warns(EstimataWarning, match="stay in the design"):
        ours = estimata.estimate(
            "domain", lacking, formula="y ~ 1", drop_incomplete=True, **options
        )
        declared = estimata.estimate(
            "textbook",
            lacking[["y"]].assign(N=120, id=1),
            entry="textbook.srs.total",
            drop_incomplete=True,
        )
    variance = 120**2 * 0.9 * zero.var() / 12
    assert [ours["variance"][0], declared["variance"][0]] == pytest.approx([variance] * 2)
    plots = example("multiphase", "inventory").query("phase > 0")
    lost = plots.index == plots.query("phase == 2").index[0]
    with pytest.warns(EstimataWarning, match="as plots of phase 1"):
        gap = plots.assign(volume=plots["volume"].mask(lost))
        kept = estimata.estimate("multiphase", gap, drop_incomplete=True, **PLOTS)
    moved = estimata.estimate("multiphase", plots.assign(phase=plots["phase"] - lost), **PLOTS)
    pd.testing.assert_frame_equal(kept.drop(columns="note"), moved.drop(columns="note"))


@pytest.mark.parametrize(
    ("family", "options", "flag"),
    [
        ("domain", {"formula": "turnover ~ 1", "constants": "staff"}, "--constants"),
        ("domain", {"sheet": "data"}, "--sheet data"),
        ("domain", {"missing": "-99"}, "--missing -99"),
        ("domain", {"explain": "retail", "level": 0.9}, "--level"),
        ("multiphase", {"formula": "volume ~ 1", "reduced": "1"}, "--reduced"),
        (
            "multiphase",
            {"variant": "bread-s2", "entry": "multiphase.one.simple.direct"},
            "--variant",
        ),
        ("twostage", {"entry": "twostage.ht", "power": 2}, "--power"),
        ("twostage", {"bonferroni": True}, "--bonferroni"),
        ("survey", {"lonely": "centre"}, "--lonely"),
        ("survey", {"cluster": ["village", "tenure"]}, "--cluster tenure"),
    ],
)
def test_an_option_without_effect_is_reported(family, options, flag):
    with pytest.warns(EstimataWarning) as caught:
        estimata.estimate(family, example=True, **options)
    assert any(str(w.message).startswith(flag) and "no effect" in str(w.message) for w in caught)


def categories(plots, count, areas):
    rows, random = np.arange(plots), np.random.default_rng(0)
    columns = {"phase": 2 - rows % 2, "y": random.normal(size=plots), "area": rows % areas}
    return pd.DataFrame(columns | {"c": [f"c{k}" for k in random.integers(count, size=plots)]})


def test_a_wide_model_gives_the_literal_sandwich():
    data = categories(2000, 24, 7)
    table = estimata.estimate("multiphase", data, formula="y ~ c", phase="phase", area="area")
    field = (data["phase"] == 2).to_numpy()
    for row in table.query("type == 'extended'").itertuples():
        inside = (data["area"] == int(row.area)).to_numpy()
        z = np.column_stack([pd.get_dummies(data["c"]), inside]).astype(float)
        solver = np.linalg.pinv(z[field])
        theta = solver @ data["y"][field]
        terms = z[inside].mean(axis=0) @ solver * (data["y"] - z @ theta)[field]
        variance = terms @ terms + np.var(z[inside] @ theta, ddof=1) / inside.sum()
        assert row.variance == pytest.approx(variance, rel=1e-9)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is that of Linux")
@pytest.mark.parametrize(
    ("formula", "count", "status", "words"),
    [
        ("y ~ c", 100, 0, "simple.extended"),
        ("y ~ c", 450, 2, "passes the limit of the memory"),
        ("y ~ c * e", 100, 2, "the limit is 2,000"),
    ],
)
@pytest.mark.slow
def test_under_a_cap_of_4_gb(tmp_path, formula, count, status, words):
    data = categories(100_000, count, 2001)
    data.assign(e=data["c"].to_numpy()[::-1]).to_csv(tmp_path / "plots.csv", index=False)
    job = f"estimate multiphase plots.csv --formula '{formula}' --phase phase --area area"
    line = f"ulimit -v 4000000; '{sys.executable}' -m estimata {job}"
    done = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert words in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("three.nonexhaustive.simple.small", "--cluster has no effect on .* plots as independent"),
        ("three.nonexhaustive.cluster.global", "--area has no effect on a global entry"),
        ("two.nonexhaustive.cluster.small", "not used. Name a three-phase --entry"),
    ],
)
def test_a_named_entry_that_ignores_part_of_the_design_says_so(entry, message):
    with pytest.warns(estimata.EstimataWarning, match=message):
        estimata.estimate("multiphase", example=True, entry=f"multiphase.{entry}", cluster="tract")
