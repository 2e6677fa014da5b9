"""The properties catch slips in users' entries, and in users' Python functions."""

import pytest
from hypothesis import given, settings

import estimata
from estimata.testing import AREA, assert_matches, examples, grid

DIRECT = "multiphase.one.simple.direct"


def test_a_slip_fails_a_property_with_a_small_data_set(spec_file):
    spec = spec_file(
        '[[entry]]\nid = "own.a"\nestimate = "sum(Y, s2_G) / size(s2)"\nsource.derived = "x"\n'
    )
    (shift,) = (
        check for check in grid("own.a", spec=spec) if check.id.startswith("shift-estimate")
    )
    assert len(shift.result().counterexample.rows) <= 2
    with pytest.raises(AssertionError, match="is refuted"):
        shift()


def field_values(data):
    return data["y"][(data["phase"] == 2) & (data["area"] == AREA)]


def test_a_correct_function_matches():
    calls = []

    def variance(data, **options):
        calls.append(len(data))
        return field_values(data).sem() ** 2

    assert_matches(variance, DIRECT, "variance")
    assert len(calls) == 30


def test_n_for_n_minus_one_is_found_on_two_plots():
    with pytest.raises(AssertionError, match="differs from") as caught:
        assert_matches(lambda data, **_: field_values(data).sem(ddof=0) ** 2, DIRECT, "variance")
    assert str(caught.value).count(f" {AREA} ") == 2


@pytest.mark.parametrize(
    "entry",
    [
        "multiphase.three.partial.cluster.extended",
        "domain.hajek.grouped",
        "twostage.likelihood.profile",
    ],
)
def test_estimate_on_pandas_input_gives_the_exact_value(entry):
    @settings(max_examples=12)
    @given(examples(entry, "variance"))
    def agrees(example):
        table = estimata.estimate(entry.split(".")[0], example.data, entry=entry, **example.options)
        assert table["variance"][0] == pytest.approx(example.expected, rel=1e-7, abs=1e-9)

    agrees()


def test_a_users_domain_entry_is_linearised(spec_file):
    records = """
[[entry]]
id = "domain.own"
estimate = "Y_hat_d * N / N_hat"
variance = "design_variance(r0 * y_d)"
source.derived = "a test"
"""
    spec = spec_file(records, "domain")
    derived = estimata.entry("domain.own", spec=spec).to_dict(linearise=True)["linearisation"]
    by_hand = "s * r0 * (y_d - Y_hat_d / N_hat)"
    assert (
        estimata.check(f"{derived['taylor']} == {by_hand}", assume="any-weights", spec=spec).verdict
        == "proved"
    )
    (result,) = estimata.verify(claim="linearised-variance[domain.own]", spec=spec)
    assert (result.verdict, result.passed) == ("refuted", False)
