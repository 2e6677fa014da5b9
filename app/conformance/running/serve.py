"""Calls one function on the data sets that it is sent. Each line of input announces a request.

It runs as a script of its own, and imports nothing of estimata.
"""

import json
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

# The columns by which a table of results may name its areas.
LABELS = ("area", "domain")


def encoded(value: Any, depth: int = 0) -> Any:
    """Named values become a dict, numbers a list, and anything else its description."""
    import numpy as np
    import pandas as pd

    value = value._asdict() if hasattr(value, "_asdict") else value
    named = isinstance(value, Mapping | pd.DataFrame) or (
        isinstance(value, pd.Series) and not depth
    )
    if named and depth < 2:
        return {
            str(name): [*map(str, np.ravel(own))] if name in LABELS else encoded(own, depth + 1)
            for name, own in value.items()
        }
    try:
        if value is None or np.asarray(value).dtype.kind in "SUbc":
            raise TypeError
        return np.asarray(value, float).ravel().tolist()
    except (TypeError, ValueError):
        return None if value is None else f"a value of type {type(value).__name__}"


def failure(error: BaseException) -> dict[str, Any]:
    """With the line of the program at which it arose."""
    frames = [own for own in traceback.extract_tb(error.__traceback__) if own.filename != __file__]
    frames = [own for own in frames if not own.filename.startswith("<frozen")]
    files = sorted((own.filename for own in frames), key=lambda name: "site-packages" in name)
    own = [frame for frame in frames if frame.filename == files[0]]
    place = f" (line {own[-1].lineno} of {Path(own[-1].filename).name})" if own else ""
    return {"error": f"{type(error).__name__}: {error}{place}"}


def called(function: Callable[..., Any], request: Mapping[str, Any]) -> dict[str, Any]:
    import pandas as pd

    tables = {name: pd.DataFrame(columns) for name, columns in request["tables"].items()}
    try:
        return {"value": encoded(function(tables.pop("data"), **request["options"], **tables))}
    except (Exception, SystemExit) as error:
        return failure(error)


def main() -> None:
    folder, mark, path, name = (
        os.environ[f"ESTIMATA_{key}"] for key in ("FOLDER", "MARK", "PROGRAM", "FUNCTION")
    )
    # The program gets an input that is empty, and its own folder to import from.
    requests, output = os.fdopen(os.dup(0)), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.path.insert(0, os.path.dirname(path))
    sys.argv, sys.dont_write_bytecode = [path], True

    def reply(content: Mapping[str, Any]) -> None:
        Path(folder, "reply").write_text(json.dumps(content))
        sys.stdout.flush()
        os.write(output, mark.encode())

    try:
        names = runpy.run_path(path, run_name="program")
    except (Exception, SystemExit) as error:
        reply(failure(error))
        return
    if not callable(function := names.get(name)):
        reply({"functions": [key for key, own in names.items() if callable(own)]})
        return
    import pandas  # noqa: F401 (so that its import is not timed as a call)

    reply({})
    for _ in requests:
        reply(called(function, json.loads(Path(folder, "request").read_text())))


if __name__ == "__main__":
    main()
