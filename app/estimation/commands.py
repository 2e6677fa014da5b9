"""The command that runs an entry on a file, with the columns of its family's example."""

import shlex
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from estimata.estimation.examples import example_for
from estimata.estimation.readers import read_problems
from estimata.estimation.result_table import results
from estimata.families.adapters import has_adapter
from estimata.output.formats import as_flags
from estimata.registry.errors import InputError, warnings_held
from estimata.registry.estimators.observables import names_read
from estimata.registry.records.catalogue import Estimator, Registry
from estimata.registry.records.documents import Place
from estimata.samples.problem import Request


@lru_cache(maxsize=512)
def example_options(registry: Registry, entry: Estimator) -> dict[str, Any]:
    """A file is given by its path. Empty for a family without an example."""
    family = registry.families[entry.family]
    request = Request(family, entries=[entry], built_in=lambda _: registry)
    return example_for(request) if family.design.example else {}


@lru_cache(maxsize=512)
def example_has_variance(registry: Registry, entry: Estimator, kind: str) -> bool:
    """True also for a family without an example."""
    if not (options := dict(example_options(registry, entry))):
        return True
    family = registry.families[entry.family]
    request = Request(family, entries=[entry], variance=kind, built_in=lambda _: registry)
    with suppress(InputError), warnings_held():
        problems = read_problems(options.pop("data"), request, options)
        table = results(problems, 0.95, [], named=True, bonferroni=False)
        return bool(table["variance"].notna().any())
    return False


def files_of(options: dict[str, Any]) -> list[Path]:
    values = [x for v in options.values() for x in (v.values() if isinstance(v, dict) else [v])]
    return [value for value in values if isinstance(value, Path)]


def spec_flags(registry: Registry, entry: Estimator) -> list[str]:
    documents = registry.documents if registry.entries.places[entry.id].is_users else ()
    return [word for own in documents if Place(own).is_users for word in ("--spec", own.path)]


def _by_name(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _by_name(own) for name, own in value.items()}
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value.name if isinstance(value, Path) else value


def command_for(registry: Registry, entry: Estimator) -> str:
    """Empty if its family reads no data."""
    family = registry.families[entry.family]
    if not (has_adapter(family) or family.is_declared):
        return ""
    options = _by_name(example_options(registry, entry))
    if "set" in options:
        read = {*names_read(family, entry), *family.draw_sizes}
        options["set"] = {name: own for name, own in options["set"].items() if name in read}
    words = ["estimata", "estimate", family.name, options.pop("data", "sample.csv")]
    words += as_flags([*options.items(), ("entry", entry.id)])
    return shlex.join([*words, *spec_flags(registry, entry)])
