"""Finds the way to read a family's example that suits the entries that were named."""

from typing import Any

from estimata.estimation.readers import example_of, read_problems
from estimata.estimation.result_table import results
from estimata.registry.errors import EstimataWarning, InputError, warnings_held
from estimata.samples.problem import Request


def _complaints(request: Request, options: dict[str, Any]) -> list[EstimataWarning] | None:
    """None if the entries cannot be evaluated so."""
    rest = {name: value for name, value in options.items() if name != "data"}
    with warnings_held() as caught:
        try:
            problems = read_problems(options.get("data", ""), request, rest)
            results(problems, 0.95, [], named=True, bonferroni=False)
        except InputError:
            return None
    return caught


def example_for(request: Request) -> dict[str, Any]:
    """The first reading with the fewest warnings, less the options that the entries ignore."""
    family, found = request.family, []
    for reading in ({}, *family.design.example_readings):
        options = example_of(family, reading)
        idle = {warning.idle_option for warning in _complaints(request, options) or ()}
        options = {name: value for name, value in options.items() if name not in idle}
        if (complaints := _complaints(request, options)) == []:
            return options
        found += [(len(complaints), options)] if complaints else []
    return min(found, key=lambda pair: pair[0])[1] if found else example_of(family)
