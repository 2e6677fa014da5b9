"""Finds a family's reader, and hands it the options that it knows."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from estimata.arguments import accepted
from estimata.estimation.problem import Problem, Request
from estimata.files.table import Source
from estimata.registry.errors import InputError, suggest
from estimata.registry.records.catalogue import Family

# The families that keep flags of their own, each with a module of its name.
ADAPTERS = ("multiphase", "domain", "twostage")


def reader_of(family: Family) -> Any:
    if family.name not in ADAPTERS and not family.is_declared:
        raise InputError(
            f"the family {family.name} has no reader for data. Declare its design: `levels`, and "
            "draws with their `size` or `probability`. `estimata new` writes an example."
        )
    module = "declared" if family.is_declared else family.name
    return importlib.import_module(f"estimata.estimation.{module}")


def example_of(family: Family, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The options, `data` among them, that read the family's example."""
    folder, options = (
        Path(family.place.document.path).parent,
        {**family.design.example, **(changes or {})},
    )
    return {k: folder / str(v) if str(v).endswith(".csv") else v for k, v in options.items()}


def read_problem(data: Source, request: Request, options: Mapping[str, Any]) -> Problem:
    reader = reader_of(request.family)
    fields = reader.Options._fields
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - set(fields):
        raise InputError(
            f"estimate {request.family.name} has no option {name!r}. {suggest(name, fields)}"
        )
    if absent := [name for name in fields if name not in given | reader.Options._field_defaults]:
        raise InputError(
            f"estimate {request.family.name} needs {', '.join('--' + name for name in absent)}."
        )
    kinds = reader.Options.__annotations__
    given = {name: accepted(name, value, kinds[name]) for name, value in given.items()}
    # An unset shell variable arrives as "", and must not change the design unnoticed.
    for name in (n for n, value in given.items() if isinstance(value, str) and not value.strip()):
        raise InputError(f"--{name} is empty. Give it a value, or leave it out.")
    problem: Problem = reader.read(data, request, reader.Options(**given))
    return problem
