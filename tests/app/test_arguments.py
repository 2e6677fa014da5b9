"""What the public functions take as arguments, and how they refuse the rest."""

import inspect

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata import EstimataError, testing

FUNCTIONS = [
    found
    for module in (estimata, testing)
    for name in module.__all__
    if inspect.isfunction(found := getattr(module, name))
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
@pytest.mark.parametrize("wrong", [object(), [3], b"x"], ids=["object", "list", "bytes"])
def test_a_wrong_type_is_refused_by_the_name_of_its_argument(function, wrong):
    parameters = dict(inspect.signature(function).parameters)
    parameters.pop("options", None)
    needed = {name: "x" for name, each in parameters.items() if each.default is each.empty}
    needed |= {"function": print} if "function" in needed else {}
    for name in parameters:
        with pytest.raises(EstimataError, match=f"the argument {name} must be"):
            function(**needed | {name: wrong})


@pytest.mark.parametrize(
    ("family", "name", "value", "wanted"),
    [
        ("multiphase", "cluster", 0, "text, not 0"),
        ("multiphase", "area", ["a", "b"], "text, not"),
        ("multiphase", "drop_incomplete", "no", "True or False, not 'no'"),
        (
            "multiphase",
            "means",
            {"a": [1]},
            "text, a path or a DataFrame, not a value of type dict",
        ),
        ("domain", "ratio", "False", "True or False"),
        ("twostage", "power", True, "a number, not True"),
    ],
)
def test_an_option_is_not_taken_for_its_truth_value(family, name, value, wanted):
    with pytest.raises(EstimataError, match=f"{name} must be {wanted}"):
        estimata.estimate(family, example=True, **{name: value})


@pytest.mark.parametrize(
    ("family", "name"),
    [
        ("multiphase", "cluster"),
        ("multiphase", "area"),
        ("domain", "weights"),
        ("domain", "stratum"),
    ],
)
@pytest.mark.slow
def test_an_empty_option_is_refused(command, family, name):
    result = command("estimate", family, "--example", f"--{name}", "")
    assert result.returncode == 2
    assert f"--{name} is empty" in result.stderr


@pytest.mark.parametrize("container", [list, tuple, iter, np.array, pd.Series])
def test_names_come_in_any_container(container):
    names = ["twostage.ht", "twostage.optimal"]
    table = estimata.estimate("twostage", example=True, entry=container(names))
    assert list(table["estimator"].unique()) == names


def test_numpy_numbers_serve_as_options():
    level = estimata.estimate("twostage", example=True, level=np.float32(0.75))["ci_low"]
    assert level.equals(estimata.estimate("twostage", example=True, level=0.75)["ci_low"])
    numbers = {"runs": np.int64(20), "seed": np.int64(1), "jobs": np.int64(1)}
    found = estimata.simulate("mandallaz", **numbers)
    assert found.equals(estimata.simulate("mandallaz", runs=20, seed=1, jobs=1))
    assert estimata.check("sum(R, s2) == 0", time_limit=np.int64(10)).verdict == "proved"
    assert "gain" in estimata.estimate("multiphase", example=np.True_, gain=np.True_)
