"""Finds a family's reader, and hands it the options that it knows."""

from collections.abc import Iterator, Mapping
from typing import Any

from estimata.arguments import accepted
from estimata.estimation.variances import with_chosen_variance
from estimata.families.adapters import has_adapter, reader_of
from estimata.files.table import Source
from estimata.registry.errors import InputError, suggest, warn
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.dependencies import dependencies
from estimata.samples.problem import Problem, Request


def example_of(family: Family, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The options, `data` among them, that read the family's example. False removes one."""
    options = {**family.design.example, **(changes or {})}
    return family.example_options({k: value for k, value in options.items() if value is not False})


def read_problems(data: Source, request: Request, options: Mapping[str, Any]) -> Iterator[Problem]:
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
    for name, value in given.items():
        texts = value if isinstance(value, list) else [value]
        if any(isinstance(text, str) and not text.strip() for text in texts):
            raise InputError(f"--{name} is empty. Give it a value, or leave it out.")
    found = reader.read(data, request, reader.Options(**given))
    for problem in [found] if isinstance(found, Problem) else found:
        _check_variants(problem, request)
        yield with_chosen_variance(problem, request, is_chosen=not has_adapter(request.family))


def _check_variants(problem: Problem, request: Request) -> None:
    family, replaced = problem.unfold.family, problem.unfold.replaced
    for name in (name for name in request.variants if name in family.variants):
        parts = ((entry, part) for entry in problem.entries for part in entry.parts)
        texts = ((entry, replaced.get(part, part)) for entry, part in parts)
        used = {n for entry, text in texts for n in dependencies(family, text, entry, replaced)}
        if (used | family.parts.keys()).isdisjoint(family.variants[name].set):
            warn(f"--variant {name} has no effect: none of the chosen entries uses what it sets.")
