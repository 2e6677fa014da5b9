"""Writes a counterexample as files, with a script that shows the fault without estimata."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from estimata.conformance.hearing import TOLERANCE
from estimata.conformance.results import Conformance, Discrepancy
from estimata.conformance.running.programs import Program, Script, Shell, files_of, r_arguments
from estimata.output.files import protect, write_files
from estimata.output.literals import in_python, in_r
from estimata.registry.records.catalogue import Registry

_IN_R = """\
# Shows that the {part} is not that of {entry}.
program <- new.env()
source({path}, local = program, chdir = TRUE)
result <- get({function}, program)(
  {arguments}
)
for (name in intersect({keys}, names(result))) result <- result[[name]]
found <- as.numeric(result[[{name}]])[{place}]{square}
expected <- {expected}
cat("program:", format(found, digits = 12), "\\nexact:  ", format(expected, digits = 12), "\\n")
quit(status = if (isTRUE(abs(found - expected) <= {tolerance})) 0 else 1)
"""
_IN_PYTHON = """\
# Shows that the {part} is not that of {entry}.
import runpy
import sys

import numpy as np
import pandas as pd

sys.path.insert(0, {folder})
function = runpy.run_path({path})[{function}]
result = function(
    {arguments}
)
for name in {keys}:
    result = result[name] if name in result else result
found = float(np.ravel(result[{name}])[{place} - 1]){square}
expected = {expected}
print(f"program: {{found:.12g}}\\nexact:   {{expected:.12g}}")
sys.exit(not abs(found - expected) <= {tolerance})
"""
_IN_SHELL = """\
#!/bin/sh
# Shows that the {part} is not that of {entry}.
here=$(cd "$(dirname "$0")" && pwd)
cd {folder} && {command} "$here" && cat "$here/1/result.csv"
echo "exact {part}: {expected}"
"""


def _script(
    program: Program, item: Conformance, shown: Discrepancy, family: str
) -> tuple[str, str]:
    head = {"part": item.part, "entry": item.entry, "expected": repr(shown.expected)}
    if isinstance(program, Shell):
        words = {"folder": shlex.quote(str(Path.cwd())), "command": shlex.join(program.words)}
        return "reproduce.sh", _IN_SHELL.format(**head, **words)
    assert isinstance(program, Script)
    literal, path = in_r if program.is_r else in_python, program.path.absolute()
    keys = list({item.entry, item.entry.removeprefix(f"{family}.")} - {shown.name})
    values = {"path": str(path), "folder": str(path.parent), "function": program.function}
    values |= {"name": shown.name}
    fields = head | {name: literal(value) for name, value in values.items()}
    fields |= {"keys": literal(sorted(keys)), "place": str(shown.place)}
    fields["tolerance"] = f"{TOLERANCE * abs(shown.expected) or 1e-12:.3g}"
    fields["square"] = " ** 2" * (shown.name == "se")
    if program.is_r:
        return "reproduce.R", _IN_R.format(
            **fields, arguments=r_arguments(shown.data_set, "\n    ")
        )
    own = shown.data_set
    tables = {name: f"pd.DataFrame({in_python(columns)})" for name, columns in own.tables.items()}
    data, options = tables.pop("data"), {k: in_python(v) for k, v in own.options.items()}
    arguments = [data, *(f"{name}={text}" for name, text in (options | tables).items())]
    return "reproduce.py", _IN_PYTHON.format(**fields, arguments=",\n    ".join(arguments))


def save(items: Sequence[Conformance], program: Program, folder: Path, registry: Registry) -> None:
    """Each fault gets a folder, named for its entry and part."""
    files: dict[Path, str] = {}
    for item in items:
        if shown := item.counterexample:
            own = folder / f"{item.entry}.{item.part}"
            inner = own / "1" if isinstance(program, Shell) else own
            files |= {inner / name: text for name, text in files_of(shown.data_set).items()}
            name, text = _script(program, item, shown, registry.entries[item.entry].family)
            files[own / name] = text
    protect(files, [getattr(program, "path", None), getattr(program, "words", None)])
    write_files({path: text.encode() for path, text in files.items()})
