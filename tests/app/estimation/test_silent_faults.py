"""Inputs that could give a wrong number without a word, each with its right value or its error."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import estimata

FAULTS = Path(__file__).with_name("faults")
SPEC = """format = 2
family = "own"
[design]
levels = ["group", "unit"]
draw.s = { kind = "srs", level = "unit", size = "n", out_of = "N" }
%s
[[entry]]
id = "own.a"
source.derived = "a test"
%s
"""


@pytest.fixture
def inside(monkeypatch, tmp_path):
    def enter(name):
        shutil.copytree(FAULTS / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)

    return enter


def own(folder, design, entry):
    (folder / "own.toml").write_text(SPEC % (design, entry))
    return folder / "own.toml"


def first(table, *columns):
    return [table[name][0] for name in columns]


def test_counts_in_the_file_are_compared_with_the_rows(inside):
    inside("phase-counts-ignored")
    options = {"family": "textbook.double_stratified", "set": {"N": 10**6}}
    with pytest.raises(estimata.EstimataError, match=r"n1 is 500.*as 12.*a row for every unit"):
        estimata.estimate(data="plots.csv", **options)
    with pytest.raises(estimata.EstimataError, match=r"nh is 300.*as 4"):
        estimata.estimate(data=pd.read_csv("plots.csv").drop(columns="n1"), **options)
    # R survey 4.1.1, twophase.
    whole = estimata.estimate(data=pd.read_csv("all-points.csv").assign(n1=500), **options)
    assert first(whole, "estimate", "se") == pytest.approx([69.4, 6.14818], rel=1e-5)


def test_a_heading_in_the_other_case_is_named(inside):
    inside("header-n-refused")
    with pytest.raises(estimata.EstimataError, match="--column N=n"):
        estimata.estimate("farms", "sample.csv", spec="farms.toml")
    table = estimata.estimate("farms", "sample.csv", spec="farms.toml", column="N=n")
    assert table["estimate"][0] == pytest.approx(4614)


KNOWN = """data = { y = "unit", x = { level = "unit", range = "(0, inf)" } }
let.W = "size(unit, per=group) / size(unit)"
let.Xg = "sum(x, unit, per=group)"
let.X = "sum(x, unit)"
let.Mg = "mean(x, unit, per=group)"
let.M = "mean(x, unit)"
let.w = "N / n"
"""
USES = """estimate = "sum((W + Xg / X + Mg / M) * mean(y / 2 + x / 2, s, per=group), group)"
variance = "0"
"""
SAMPLE = pd.DataFrame(
    {"group": [1, 1, 2, 2], "y": [1, 2, 3, 4], "x": [1, 2, 3, 4], "N": 40, "X": 140, "M": 3.5}
).assign(W=[0.25, 0.25, 0.75, 0.75], Xg=[20, 20, 120, 120], Mg=[2, 2, 4, 4], w=10)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"W": [25, 25, 75, 75]}, "W adds up to 100 .* shares add up to 1"),
        ({"W": [-0.25, -0.25, 1.25, 1.25]}, "W is -0.25 .* lies between 0"),
        ({"Xg": [20, 20, 150, 150]}, "Xg adds up to 170 .* X is 140"),
        ({"Mg": [2, 2, 5, 5]}, r"Mg \* W adds up to 4.25 .* X / N is 3.5"),
        ({"Xg": [2, 2, 138, 138]}, "Xg is 2 .* at least its sum over the sampled units"),
    ],
)
def test_a_known_quantity_is_held_to_its_definition(change, fault, tmp_path):
    spec = own(tmp_path, KNOWN, USES)
    expected = (0.25 + 1 / 7 + 4 / 7) * 1.5 + (0.75 + 6 / 7 + 8 / 7) * 3.5
    assert estimata.estimate("own", SAMPLE, spec=spec)["estimate"][0] == pytest.approx(expected)
    with pytest.raises(estimata.EstimataError, match=fault):
        estimata.estimate("own", SAMPLE.assign(**change), spec=spec)


def test_a_column_that_the_design_works_out_otherwise_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="w is 12, but the design's w is worked out .* as 10"):
        estimata.estimate("own", SAMPLE.assign(w=12), spec=own(tmp_path, KNOWN, USES))


FLAGS = """data.y = "unit"
data.a = { level = "unit", kind = "indicator" }
data.b = { level = "unit", kind = "indicator" }
data.c = { level = "group", kind = "indicator" }"""


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("sum(a, s) == sum(b, s)", "refuted"),
        ("sum(a * b, s) == sum(a, s)", "refuted"),
        ("sum(c * y, s) == sum(y, s)", "refuted"),
        ("sum(a**2 * c**3, s) == sum(a * c, s)", "proved"),
        ("size(a * b * s) <= size(a * s)", "proved"),
        ("expect(N / n * sum(y, a * s)) == sum(a * y, unit)", "proved"),
    ],
)
def test_each_indicator_is_its_own(text, verdict, tmp_path):
    spec = own(tmp_path, FLAGS, 'estimate = "sum(a * y, s)"')
    assert estimata.check(text, spec=spec, family="own").verdict == verdict


def test_indicators_are_read_from_their_columns(inside, tmp_path):
    inside("two-indicators")
    data = SAMPLE[["group", "y", "N"]].assign(a=[1, 0, 0, 0], b=[1, 1, 1, 0], c=1)
    assert list(estimata.estimate("two", data, spec="twoflags.toml")["estimate"]) == [1, 3]
    spec = own(tmp_path, FLAGS, 'estimate = "sum(c * (a + 2 * b) * y, s)"')
    assert estimata.estimate("own", data, spec=spec)["estimate"][0] == 13
    with pytest.raises(estimata.EstimataError, match="b must be 0 or 1"):
        estimata.estimate("own", data.assign(b=2), spec=spec)


def test_a_simulation_reads_the_column_of_the_domain(inside):
    inside("indicator-set-to-one")
    units = pd.read_csv("pop.csv").eval("z = y * (1 - ab + th * ab)").groupby("frame")["z"]
    exact = np.sqrt((units.size() ** 2 * (1 / 20 - 1 / units.size()) * units.var()).sum())
    rmse = estimata.simulate("spec.toml", runs=2000).set_index("measure").loc["rmse"]
    assert abs(rmse["reproduced"] - exact) < 3 * rmse["se"]


def test_a_population_file_takes_the_decimal_mark_that_its_error_asks_for(inside):
    inside("indicator-set-to-one")
    pd.read_csv("pop.csv").assign(y="1,250", th=1).to_csv("pop.csv", sep="\t", index=False)
    with pytest.raises(estimata.EstimataError, match="with decimal in `setup`"):
        estimata.simulate("spec.toml", runs=2)
    spec = Path("spec.toml")
    spec.write_text(spec.read_text().replace("set = {", 'decimal = ",", set = {'))
    assert estimata.simulate(spec, runs=2)["reproduced"][0] == pytest.approx(0, abs=1e-9)


def test_a_simulation_keeps_the_runs_whose_variance_is_negative(inside):
    inside("negative-variance-drops-runs")
    table = estimata.simulate("spec.toml", runs=500).set_index("measure")
    assert set(table["runs"]) == {500}
    assert "the variance is negative" in table["note"]["coverage"]


def test_a_derived_variance_has_the_declared_errors(inside):
    """Warner (1965): the variance of the answers, and no correction on the part of the device."""
    inside("error-left-out")
    Path("derived.toml").write_text(Path("derived.toml").read_text().replace("1/2", "0.5"))
    table = estimata.estimate("warner", "sample.csv", spec="derived.toml", set={"P": 0.7})
    assert table["variance"][0] == pytest.approx(0.02495, rel=1e-3)
    assert estimata.assess("warner.share", spec="derived.toml")[1].answer == "unbiased"


@pytest.mark.parametrize(
    ("design", "estimate"),
    [
        ('error.e = { level = "group", variance = "k" }', "sum(N / n * z, s)"),
        (
            'error.e = { level = "unit", variance = "k * y**2" }\n'
            'draw.r = { kind = "srs", level = "unit", inside = "s", size = "m" }',
            "mean(z, s) + 2 * mean(z, r)",
        ),
    ],
)
def test_errors_of_any_level_and_phase_are_in_it(design, estimate, tmp_path):
    data = 'data = { y = "unit", z = "unit", k = { range = "(0, inf)" } }\nmodel.z = "y + e"\n'
    spec = own(tmp_path, data + design, f'estimate = "{estimate}"')
    text = "limit(own.a.variance) == limit(first_order_variance(own.a.estimate))"
    assert estimata.check(text, spec=spec).holds


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}])
def test_row_names_and_remarks_beside_joint_probabilities_are_passed_over(style, inside):
    inside("joint-table-row-names")
    pd.read_csv("joint.csv", index_col=0).assign(remark="seen").to_csv("joint.csv", **style)
    table = estimata.estimate("textbook.fixed_size", "sample.csv", set={"pp": "joint.csv"})
    assert table["variance"][0] == pytest.approx(642.917, rel=1e-6)  # R sampling, varHT


@pytest.mark.parametrize("step", [1, -1])
def test_the_limit_on_a_chain_holds_in_any_order(step, tmp_path):
    def spec(length):
        lets = [f'let.a{k} = "a{k - 1}"' for k in range(1, length)][::step]
        design = "\n".join(['data.y = "unit"', 'let.a0 = "sum(y, s)"', *lets])
        return own(tmp_path, design, f'estimate = "a{length - 1}"')

    assert estimata.estimate("own", SAMPLE, spec=spec(55))["estimate"][0] == 10
    with pytest.raises(estimata.EstimataError, match="limit of 64"):
        estimata.entries(spec=spec(66))


def test_an_old_doi_stays_text(inside):
    inside("sici-doi-refused")
    texts = {
        p.name: p.read_text() for p in estimata.document("out", spec="spec.toml", only_spec=True)
    }
    assert r"\%3C" in texts["report.bib"] and "%3C" in "".join(texts.values())


def test_the_cache_follows_example_data_of_any_name(inside):
    inside("stale-cache")
    for y in (1, 100):
        Path("sample.tsv").write_text(f"y\tN\n{y}\t30\n{2 * y}\t30\n{3 * y}\t30\n")
        found = [f.to_dict() for f in estimata.audit(family="st", spec="s.toml")]
        assert f"'corrected_value': {60.0 * y}" in str(found)


SURVEY = {"family": "survey", "data": "data.csv", "response": "y"}


def test_probabilities_given_as_weights(inside):
    inside("probabilities-as-weights")
    design = {"stratum": "h", "size": "N"}
    with pytest.warns(UserWarning, match="--probability prob"):
        estimata.estimate(**SURVEY, **design, weights="prob")
    table = estimata.estimate(**SURVEY, **design, probability="prob")
    assert first(table, "estimate", "se") == pytest.approx([6.8627, 0.5855], rel=1e-4)  # R survey


def test_codes_with_totals_by_category(inside):
    inside("calibrate-codes-advice")
    options = SURVEY | {"weights": "w", "totals": "totals.csv"}
    with pytest.raises(estimata.EstimataError, match=r"Write C\(sex\)"):
        estimata.estimate(**options, calibrate="sex")
    table = estimata.estimate(**options, calibrate="C(sex)")
    assert first(table, "estimate", "se") == pytest.approx([57.12, 8.1131], rel=1e-4)  # R survey


def test_a_share_near_the_end_of_its_range(inside):
    inside("rare-share-interval")
    options = SURVEY | {"response": "hit", "size": "N", "domain": "zone"}
    assert estimata.estimate(**options)["note"].str.contains("--interval").all()
    table = estimata.estimate(**options, interval="beta")[2:]
    # R: svyciprop with the method beta, and binom.test for 0 of 30.
    limits = table[["ci_low", "ci_high"]].to_numpy()
    assert limits == pytest.approx(np.array([[0.0020, 0.0590], [0, 0.1157]]), abs=1e-4)
    logit = estimata.estimate(**options, interval="logit")
    assert 0 < logit["ci_low"][2] < logit["estimate"][2] and "--interval beta" in logit["note"][3]
    with pytest.raises(estimata.EstimataError, match="column of 0 and 1"):
        estimata.estimate(**options | {"response": "N"}, interval="beta")


def test_a_stage_without_a_size_is_drawn_with_replacement(inside):
    inside("second-stage-no-size")
    table = estimata.estimate(
        "survey", "d.csv", response="y", weights="w", cluster=["psu", "ssu"], size="N1"
    )
    assert table["se"][0] == pytest.approx(4.273, rel=1e-4)  # R survey 4.5
    assert "ssu with replacement" in table["note"][0]


def test_a_single_unit_withholds_only_the_domains_that_it_is_in(inside):
    inside("lonely-elsewhere-withholds-domain")
    table = estimata.estimate(**SURVEY, weights="w", stratum="h", domain="zone")
    assert list(table["se"]) == pytest.approx([np.nan, 2.5495], rel=1e-4, nan_ok=True)  # R survey
    assert list(table["note"].str.contains("only one unit was drawn in h 'A'")) == [True, False]


def test_cluster_labels_that_restart_in_each_area(inside):
    inside("multiphase-restarting-clusters")
    options = {"formula": "volume ~ height", "phase": "phase", "area": "district"}
    with pytest.warns(UserWarning, match="6 of the 6 labels of tract occur in several areas"):
        estimata.estimate("multiphase", "data.csv", cluster="tract", **options)
    table = estimata.estimate("multiphase", "data.csv", cluster="unique_tract", **options)
    assert list(table["variance"][-2:]) == pytest.approx([193.154, 81.7845], rel=1e-5)


@pytest.mark.parametrize("flag", ["--stratum", "--weights", "--statistic", "--level"])
def test_an_option_that_is_given_twice_is_refused(flag, command):
    done = command("estimate", "survey", "--example", flag, "1", f"{flag}=2")
    assert done.returncode == 2 and f"{flag} is given twice: 1 and 2" in done.stderr


def test_one_long_label_does_not_pad_every_row(command, tmp_path):
    pd.DataFrame({"y": range(200), "d": ["x" * 50_000, *range(199)]}).to_csv(tmp_path / "d.csv")
    assert (
        len(command("estimate", "survey", "d.csv", "--response", "y", "--domain", "d").stdout)
        < 100_000
    )
