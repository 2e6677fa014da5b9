"""`conform`: which formula does a program compute?"""

import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from estimata.arguments import checked
from estimata.conformance import reproduction
from estimata.conformance.diagnosis import heard
from estimata.conformance.results import Conformance
from estimata.conformance.running.programs import Function, Program, Script, Shell
from estimata.conformance.standard import standard_of
from estimata.output.files import check_place
from estimata.registry.errors import InputError, warn
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.catalogue import Names, names_given
from estimata.registry.records.documents import PathLike


def _program(program: object, command: str | None, function: str | None, seconds: float) -> Program:
    if (program is None) == (command is None):
        raise InputError("give one program: an .R or .py file, or --command.")
    if not seconds > 0:
        raise InputError(f"--time-limit must be a number of seconds above 0, not {seconds!r}.")
    if isinstance(program, str | os.PathLike):
        return Script(Path(program), function or "estimate", seconds)
    if function is not None:
        raise InputError("--function names a function in a file. Leave it out, or give the file.")
    if command is not None:
        return Shell(command, seconds)
    assert callable(program)
    return Function(program, seconds)


@checked
def conform(
    program: PathLike | Callable[..., Any] | None = None,
    entry: Names = None,
    *,
    family: str | None = None,
    function: str | None = None,
    command: str | None = None,
    assume: Names = None,
    save: PathLike | None = None,
    time_limit: float = 30,
    spec: Spec = None,
) -> list[Conformance]:
    """Hold `estimate(data, ...)` to the exact values of entries, and name what it computes.

    There is one item for each entry, and each part that the program returns. `time_limit` is in
    seconds, for one call.
    """
    if bool(ids := names_given(entry)) == bool(family):
        raise InputError("say what to hold the program to: either --entry ID or --family NAME.")
    if save is not None and callable(program):
        raise InputError("save needs the program as a file, for its script to load. Give its path.")
    if save is not None:
        check_place(Path(save) / "data.csv")
    with closing(_program(program, command, function, time_limit)) as running:
        registry, assumed = load(spec), names_given(assume)
        ids = ids or [own.id for own in registry.families.find(family or "").defined()]
        if not ids:
            raise InputError(f"the family {family} has no entry to hold the program to. Add one.")
        standards = [
            standard_of(registry.family_of(id), registry.entries[id], tuple(assumed)) for id in ids
        ]
        items = heard(standards, running)
    if save is not None and any(item.counterexample for item in items):
        reproduction.save(items, running, Path(save), registry)
    elif save is not None:
        warn("--save has no effect, since there is no counterexample.")
    return items
