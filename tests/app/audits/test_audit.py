"""The audit against the known misprints, and against forestinventory's own output."""

import re

import pytest

import estimata


@pytest.fixture(scope="module")
def findings(handbook):
    return estimata.audit()


def with_topic(findings, topic, family):
    return [f for f in findings if f.topic == topic and f.entry.startswith(family)]


def test_the_misprints_that_change_a_value(findings):
    found = [f for f in with_topic(findings, "erratum", "multiphase") if f.kind == "value"]
    assert {
        (f.id, f"{f.entry}.{f.part}".removeprefix("multiphase.")) for f in found if not f.related
    } == {
        ("E1", "two.nonexhaustive.simple.small.variance"),
        ("E2", "two.partial.cluster.small.estimate"),
        ("E3", "two.exhaustive.cluster.synthetic.variance"),
        ("E4", "three.partial.simple.synthetic.variance"),
        ("E4", "three.partial.cluster.synthetic.variance"),
        ("E4", "three.partial.cluster.extended.variance"),
    }
    assert sum(bool(f.related) for f in found) == 3
    assert all(f.verdict == "refuted" and f.printed_value != f.corrected_value for f in found)


def test_each_erratum_is_diagnosed(findings):
    first = {f.id: f for f in reversed(findings) if f.topic == "erratum"}
    assert first.keys() >= {f"E{k}" for k in range(1, 6)} | {f"N{k}" for k in range(1, 7)}
    assert (first["E3"].printed, first["E3"].corrected) == ("Sigma_beta", "Sigma_beta_c")
    assert "needs mu1" in first["E1"].problem
    assert "needs s0_c" in first["E4"].problem
    assert all(first[name].problem.startswith("shape error") for name in ("N1", "N2", "N6"))


def test_the_taxonomys_own_claim_fails_as_printed(findings):
    verdicts = [
        (f.part, f.verdict, f.corrected_verdict)
        for f in with_topic(findings, "claim", "multiphase")
    ]
    assert (
        sorted(verdicts)
        == [("estimate", "refuted", "proved")] + [("variance", "refuted", "proved")] * 5
    )


def test_identical_and_unprinted_entries(findings):
    assert any("24 distinct entries among 30" in f.summary for f in findings)
    unprinted = {f.entry for f in with_topic(findings, "derived", "multiphase")}
    assert "multiphase.three.nonexhaustive.cluster.small" in unprinted
    assert "multiphase.three.partial.cluster.extended" not in unprinted


@pytest.mark.parametrize(
    ("name", "phases", "part", "value"),
    # Printed by forestinventory 1.0.0 for the example inventory.
    [
        ("squared-residuals-for-spread", "", "", 98.10395863),
        ("unweighted-centre-of-response", "", "", 124.5628576),
        ("divisor-n2", "", "", 13.87556707),
        ("unweighted-centre-of-predictions", "two", "", 31.92360649),
        ("unweighted-centre-of-predictions", "three", "", 23.09036970),
        ("unweighted-area-indicator", "", "variance", 174.0506312),
        ("unweighted-area-indicator", "", "estimate", 283.6131027),
    ],
)
def test_a_departure_is_what_the_package_computes(findings, name, phases, part, value):
    (found,) = (
        f
        for f in findings
        if f.id == name and f.entry.startswith(f"multiphase.{phases}") and f.part.startswith(part)
    )
    assert found.printed_value == pytest.approx(value, rel=1e-9)
    assert found.corrected_value != pytest.approx(value, rel=1e-6)


def test_the_published_hajek_variances_belong_to_their_twins(findings):
    found = {f.entry: f.related for f in with_topic(findings, "linearisation", "domain")}
    forms = [
        f"{model}.{fit}" for model in ("regression", "ratio") for fit in ("population", "pooled")
    ]
    assert found == {f"domain.hajek.{form}": (f"domain.ht.{form}",) for form in forms}


def test_a_damaged_reading_is_never_called_a_misprint(findings):
    assert {f.reading for f in with_topic(findings, "erratum", "domain")} == {"as read"}


def test_simulation_findings_reach_the_audit_and_show(findings):
    small = "multiphase.two.exhaustive.simple.small"
    (found,) = (f for f in with_topic(findings, "simulation", small))
    assert found.summary in estimata.entry(small).to_dict()["findings"]


def test_the_summary_fits_a_screen_with_the_most_serious_first(findings, command):
    lines = command("audit", "--summary").stdout.splitlines()
    assert len(lines) <= 60
    assert lines[0] == "Misprints that change a result: 4"
    assert sorted(line.split()[1] for line in lines[1:5]) == ["E1,", "E2,", "E3,", "E4,"]
    assert lines[6].startswith("Variances that are too small")


def test_a_users_own_fault_leads_its_heading(findings, command, designs, tmp_path):
    text = (designs / "villages.toml").read_text().replace("sum(N / n * M**2", "sum(M**2")
    (tmp_path / "own.toml").write_text(text)
    lines = command("audit", "--summary", "--spec", "own.toml").stdout.splitlines()
    assert len(lines) <= 60
    assert re.match(r" +villages.total +0\.\d+ to .* times the true one", lines[7])
