"""Files to start from: `new` writes a spec with its data, and `example` a family's data."""

import random
import re
import shlex
from pathlib import Path
from string import Template

from estimata.estimation.commands import command_for, example_options, files_of
from estimata.output.files import write_files
from estimata.output.formats import as_csv
from estimata.prose.designs import listed
from estimata.registry.errors import InputError
from estimata.registry.loading.loader import Spec, load

_TEMPLATE = Path(__file__).parent / "templates" / "starter.toml"
_STRATA = {"north": (24, 50), "south": (36, 80)}  # the number of units, and their mean
_SAMPLE_SIZE = 8


def _data() -> tuple[list[dict[str, object]], list[dict[str, object]]]:
    source = random.Random(1)
    population: list[dict[str, object]] = []
    sample: list[dict[str, object]] = []
    for stratum, (count, mean) in _STRATA.items():
        values = [round(mean * (0.5 + source.random())) for _ in range(count)]
        units = [{"stratum": stratum, "unit": at, "y": y} for at, y in enumerate(values, 1)]
        population += units
        sample += [unit | {"N": count} for unit in source.sample(units, _SAMPLE_SIZE)]
    return population, sample


def write_starter(target: str) -> str:
    """Returns what was written, and what to run next."""
    folder, name = Path(target).parent, Path(target).name.removesuffix(".toml")
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        raise InputError(
            f"{name!r} cannot name a family. Take small letters, digits and _, as in my_survey."
        )
    if name in load().families:
        raise InputError(f"{name} is a built-in family. Take another name.")
    spec, sample, population = (
        folder / f"{name}{end}" for end in (".toml", "-sample.csv", "-population.csv")
    )
    for path in (path for path in (spec, sample, population) if path.exists()):
        raise InputError(f"{path} exists already. Take another name, or remove the file.")
    text = Template(_TEMPLATE.read_text(encoding="utf-8")).substitute(name=name, n=_SAMPLE_SIZE)
    tables = dict(zip((population, sample), map(as_csv, _data()), strict=True))
    write_files({path: content.encode() for path, content in {spec: text, **tables}.items()})
    own = ["--spec", str(spec)]
    commands = (
        ["verify", "--family", name, *own],
        ["estimate", name, str(sample), *own],
        ["simulate", str(spec)],
    )
    lines = (f"  estimata {shlex.join(words)}" for words in commands)
    return "\n".join([f"Wrote {spec}, {sample} and {population}. Next:", *lines])


def write_example(name: str, spec: Spec = None) -> str:
    """Of an entry, or of all entries of a family. Returns what was written, and what to run."""
    registry = load(spec)
    family = registry.families[name] if name in registry.families else registry.family_of(name)
    entries = [own for own in family.defined() if name in (family.name, own.id)]
    if not (family.design.example and entries):
        raise InputError(
            f"{name} has no example data. `estimata new NAME` writes a spec with some."
        )
    sources = (path for entry in entries for path in files_of(example_options(registry, entry)))
    files = {Path(path.name): path.read_bytes() for path in sources}
    for path in (path for path in files if path.exists()):
        if not path.is_file() or path.read_bytes() != files[path]:
            raise InputError(f"{path} exists already. Move it away, or run this in another folder.")
    write_files({path: content for path, content in files.items() if not path.exists()})
    return f"Wrote {listed([*map(str, files)])}. Next:\n  {command_for(registry, entries[0])}"
