"""`estimate multiphase`: designs, hard areas, bad input, intervals and accuracy."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import stats

import estimata
from estimata.numeric import chunks, evaluator

OPTIONS = {"formula": "volume ~ height + cover", "phase": "phase", "area": "district"}


@pytest.fixture
def plots(example):
    return example("multiphase", "inventory").query("phase > 0").reset_index(drop=True)


@pytest.fixture
def means(example):
    return example("multiphase", "means")


def estimate(data, **options):
    return estimata.estimate("multiphase", data, **OPTIONS | options)


def rows_of(table, area):
    return table[table["area"] == area].set_index("type")


def test_the_columns(plots):
    names = (
        "area type estimator estimate variance se ci_low ci_high external_variance n0 n1 n2 note"
    )
    table = estimate(plots)
    assert " ".join(table.columns) == names
    east = plots.query("district == 'east'")
    assert table.loc[0, ["n1", "n2"]].tolist() == [
        len(east),
        (east["phase"] == 2).sum(),
    ]
    assert table.loc[0, "note"].endswith("not consistent; see --variance corrected.")
    assert estimate(plots, cluster="tract").loc[0, "n1"] == east["tract"].nunique()


def test_the_design_follows_from_the_input(plots, means, example):
    three = example("multiphase", "inventory")
    for data, options, design in [
        (plots, {}, "two.nonexhaustive.simple.synthetic"),
        (plots, {"means": means}, "two.exhaustive.simple.synthetic"),
        (three, {"means": means}, "two.exhaustive.simple.synthetic"),
        (plots, {"means": means.drop(columns="cover")}, "two.partial.simple.synthetic"),
        (three, {"means": means.drop(columns="cover")}, "three.partial.simple.synthetic"),
        (three, {"reduced": "height", "cluster": "tract"}, "three.nonexhaustive.cluster.synthetic"),
        (plots, {"area": None}, "two.nonexhaustive.simple.global"),
        (three, {"formula": "volume ~ 1"}, "one.simple.direct"),
    ]:
        assert estimate(data, **options)["estimator"][0] == f"multiphase.{design}"
    with pytest.warns(estimata.EstimataWarning, match="phase 0 are not used"):
        estimate(three)


def test_means_are_matched_by_name_and_label(plots, means):
    shuffled = means.iloc[::-1, ::-1].rename(columns=str.upper)
    pd.testing.assert_frame_equal(estimate(plots, means=shuffled), estimate(plots, means=means))


def test_means_of_categories_and_interactions(plots, means):
    plots["stand"] = np.where(plots["cover"] > 0.6, "dense", "open")
    plots["open"], plots["both"] = (
        plots["stand"] == "open",
        plots["height"] * (plots["stand"] == "open"),
    )
    coded = means.drop(columns="cover").assign(open=0.4, both=7.0)
    named = coded.rename(columns={"open": "stand[T.open]", "both": "standopen:height"})
    by_hand = estimate(plots, formula="volume ~ height + open + both", means=coded)
    pd.testing.assert_frame_equal(
        estimate(plots, formula="volume ~ height * stand", means=named), by_hand
    )


def test_intervals_and_gain(plots):
    table, direct = estimate(plots, level=0.9, gain=True), estimate(plots, formula="volume ~ 1")
    east, field = rows_of(table, "east"), (plots["phase"] == 2).sum()
    degrees = [field - 3, east["n2"].iloc[0] - 1, east["n2"].iloc[0] - 1]
    np.testing.assert_allclose(
        east["ci_high"] - east["estimate"], stats.t.ppf(0.95, degrees) * east["se"]
    )
    np.testing.assert_allclose(east["gain"], 1 - east["variance"] / direct["variance"][0])
    together = estimate(plots, level=0.85, bonferroni=True)
    np.testing.assert_allclose(together["ci_low"], estimate(plots)["ci_low"])


def test_explain_gives_the_least_squares_fit(plots):
    values = estimate(plots, explain="east").set_index("symbol")["value"]
    field = plots.query("phase == 2")
    fit = np.linalg.lstsq(
        np.column_stack([np.ones(len(field)), field["height"], field["cover"]]), field["volume"]
    )
    np.testing.assert_allclose(values["beta"], fit[0])
    assert values["multiphase.two.nonexhaustive.simple.small.variance"] == pytest.approx(
        estimate(plots)["variance"][1]
    )


@pytest.mark.parametrize(
    ("field", "first", "estimates", "variances"),
    [
        (0, 5, [1, 0, 0], [1, 0, 0]),
        (1, 5, [1, 1, 1], [1, 0, 0]),
        (0, 1, [1, 0, 0], [0, 0, 0]),
        (1, 0, [1, 1, 1], [0, 0, 0]),
    ],
)
def test_a_hard_area_gets_what_can_be_computed(plots, field, first, estimates, variances):
    moved = [
        *plots.query("phase == 2 and district == 'west'").index[:field],
        *plots.query("phase == 1 and district == 'west'").index[:first],
    ]
    table = estimate(plots.assign(district=plots["district"].mask(plots.index.isin(moved), "hard")))
    hard = rows_of(table, "hard")
    assert hard["estimate"].notna().tolist() == estimates
    assert hard["variance"].notna().tolist() == hard["ci_low"].notna().tolist() == variances
    assert all("plots in the area is" in note for note in hard["note"][hard["variance"].isna()])
    pd.testing.assert_frame_equal(rows_of(table, "east"), rows_of(estimate(plots), "east"))


def test_an_area_with_all_the_plots(plots):
    table = estimate(plots.assign(district="whole"))
    assert table["estimate"][:2].tolist() == pytest.approx(
        [estimate(plots, area=None)["estimate"][0]] * 2
    )
    assert np.isnan(table["estimate"][2])
    assert "size(s2_G) < size(s2)" in table["note"][2]


def test_an_area_that_is_a_regressor_has_no_extended_fit(plots):
    table = estimate(
        plots.assign(east=plots["district"] == "east"), formula="volume ~ height + east"
    )
    assert (
        "theta (coefficients of the extended model) is undefined"
        in rows_of(table, "east")["note"]["extended"]
    )
    assert rows_of(table, "west")["variance"].notna().all()


def test_an_area_with_means_and_no_plot(plots, means):
    more = pd.concat([means, pd.DataFrame({"district": ["void"], "height": [20], "cover": [0.6]})])
    assert rows_of(estimate(plots, means=more), "void")["variance"].notna().tolist() == [
        True,
        False,
        False,
    ]


def changed(column, row, value):
    def change(plots):
        plots[column] = plots[column].astype(object if isinstance(value, str) else float)
        plots.loc[plots.query("phase == 2").index[0] if row == "field" else row, column] = value
        return plots

    return change


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda p: p.assign(twice=2 * p["height"] + 1),
            {"formula": "volume ~ height + cover + twice"},
            "twice is a linear combination of height\\.",
        ),
        (lambda p: p.assign(cover=3), {}, "cover is constant"),
        (
            lambda p: p.assign(stand=np.where(p.index == 0, "rare", "usual")),
            {"formula": "volume ~ stand"},
            "row 0: stand has the categories 'rare'",
        ),
        (
            changed("phase", 0, 2),
            {"cluster": "tract", "formula": "height ~ cover"},
            "tract '2' are in different phases",
        ),
        (changed("phase", 3, 3), {}, "row 3: phase must be 0, 1 or 2"),
        (changed("height", 3, np.nan), {}, "row 3: height is missing.*--drop-incomplete"),
        (changed("height", 3, np.inf), {"drop_incomplete": True}, "row 3: height is infinite"),
        (changed("height", 3, "1o.5"), {}, "row 3: height holds '1o.5'"),
        (changed("volume", "field", np.nan), {}, "volume is missing"),
        (
            changed("cover", 3, 0),
            {"formula": "volume ~ log(cover)"},
            r"row 3: log\(cover\) is infinite",
        ),
        (changed("share", 3, -1), {"weights": "share"}, "row 3: share is negative"),
        (lambda p: p.assign(phase=1), {}, "no field plot"),
        (lambda p: p, {"formula": "volume ~ heigth"}, "Did you mean 'height'"),
        (lambda p: p, {"formula": "volume ~ 0 + height"}, "constant"),
        (lambda p: p, {"formula": "volume ~ height + volume"}, "response among"),
        (lambda p: p, {"formula": "height"}, "response ~ regressors"),
        (lambda p: p, {"formula": "volume ~ eval(height)"}, "'eval' is not allowed"),
        (lambda p: p, {"formula": "volume ~ {height}"}, "not allowed"),
        (lambda p: p, {"formula": "volume ~ I(height.__class__)"}, "no column"),
        (lambda p: p, {"formula": "volume ~ (height + cover + share)**99"}, "limit"),
        (lambda p: p, {"reduced": "share"}, "share is in --reduced but not in --formula"),
        (lambda p: p, {"variant": "bread"}, "unknown variant"),
        (lambda p: p, {"level": 95}, "--level"),
        (lambda p: p, {"areas": "district"}, "Did you mean 'area'"),
        (lambda p: p, {"explain": "nowhere"}, "no area 'nowhere'"),
        (lambda p: p, {"entry": "multiphase.two.exhaustive.simple.small"}, "needs mu1"),
    ],
)
def test_bad_input_is_named(plots, change, options, message):
    with pytest.raises(estimata.EstimataError, match=message):
        estimate(change(plots), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m[:2], "no row for district 'west'"),
        (lambda m: pd.concat([m, m[:1]]), "more than one row for district 'east'"),
        (
            lambda m: m.assign(cover=[0.5, np.nan, 0.5]),
            "cover is missing or infinite for district 'north'",
        ),
        (lambda m: m.rename(columns={"cover": "covr"}), "no column for cover, and its column covr"),
        (lambda m: m[["district"]], "no column for height, cover"),
    ],
)
def test_bad_means_are_named(plots, means, change, message):
    with pytest.raises(estimata.EstimataError, match=message):
        estimate(plots, means=change(means))


def test_dropping_is_explicit_and_reported(plots):
    expected = estimate(plots.drop(index=3))
    with pytest.warns(estimata.EstimataWarning, match="Dropped 1 incomplete row"):
        table = estimate(changed("height", 3, np.nan)(plots), drop_incomplete=True)
    pd.testing.assert_frame_equal(table.drop(columns="note"), expected.drop(columns="note"))
    assert table["note"].str.contains("row 3").all()


def test_model_formulas(plots):
    odd = plots.rename(columns={"volume": "tvol.3p", "height": "max", "cover": "stand age"})
    by_hand = plots.assign(
        a=np.log(plots["height"]),
        b=np.sqrt(plots["cover"]),
        c=plots["height"] ** 2,
        d=plots["height"] * plots["cover"],
    )
    table = estimate(
        odd, formula="tvol.3p ~ log(max) + sqrt(`stand age`) + I(max^2) + max:stand age"
    )
    pd.testing.assert_frame_equal(table, estimate(by_hand, formula="volume ~ a + b + c + d"))


def exact_extended(plots, area):
    """The two-phase extended estimate and variance, written out in rationals."""
    z = sympy.Matrix(
        [
            [1, Fraction(p.height), Fraction(p.cover), int(p.district == area)]
            for p in plots.itertuples()
        ]
    )
    field, inside = (
        np.flatnonzero(plots["phase"] == 2).tolist(),
        np.flatnonzero(plots["district"] == area).tolist(),
    )
    x, y = z[field, :], sympy.Matrix([Fraction(v) for v in plots["volume"][field]])
    bread = (x.T * x).inv()
    theta = bread * x.T * y
    mean = sympy.ones(1, len(inside)) * z[inside, :] / len(inside)
    g, spread = x * bread * mean.T, z[inside, :] * theta - sympy.ones(len(inside), 1) * mean * theta
    sandwich = sum((a * b) ** 2 for a, b in zip(g, y - x * theta, strict=True))
    return float((mean * theta)[0]), float(
        sandwich + spread.dot(spread) / (len(inside) * (len(inside) - 1))
    )


@pytest.mark.parametrize("areas", [3, 12])
def test_an_offset_of_a_million_costs_no_accuracy(plots, areas):
    plots = plots.assign(
        height=plots["height"] + 1e6,
        cover=plots["cover"] + 1e6,
        district=(plots.index % areas).astype(str),
    )
    found = rows_of(estimate(plots), "1").loc["extended", ["estimate", "variance"]]
    assert found.tolist() == pytest.approx(exact_extended(plots, "1"), rel=1e-8)


def test_a_formula_that_depends_on_the_basis_keeps_the_users_regressors(plots, spec_file):
    spec = spec_file(
        '[[entry]]\nid = "own.a"\nestimate = "Zbar_1G.T @ Zbar_1G"\nsource.derived = "x"\n'
    )
    far = plots.assign(height=plots["height"] + 1e4)
    east = far.query("district == 'east'")[["height", "cover"]].mean()
    assert estimate(far, entry="own.a", spec=spec)["estimate"][0] == pytest.approx(1 + east @ east)


@pytest.mark.parametrize("cluster", [None, "tract"])
def test_many_areas_in_many_pieces_equal_one_area_at_a_time(example, cluster, monkeypatch):
    plots = example("multiphase", "inventory").sample(frac=1, random_state=1)
    plots["district"] = (plots["district"] + (plots["tract"] // 6 % 3).astype(str)).mask(
        plots["tract"] < 9
    )
    options = {"reduced": "height", "cluster": cluster, "weights": "share"}
    alone = estimate(
        plots.assign(district=plots["district"].where(plots["district"] == "east1")), **options
    )
    for module in (chunks, evaluator):
        monkeypatch.setattr(module, "PIECE", 37)
    pd.testing.assert_frame_equal(
        rows_of(estimate(plots, **options), "east1"), rows_of(alone, "east1"), rtol=1e-9
    )


def test_a_variance_that_overflows_gets_a_note(example):
    plots = example("multiphase", "inventory")
    table = estimate(plots.assign(volume=plots["volume"] * 1e200), reduced="height")
    assert table["estimate"].tolist() == pytest.approx(
        1e200 * estimate(plots, reduced="height")["estimate"]
    )
    assert table["note"].str.contains("No variance.*no finite value").all()
