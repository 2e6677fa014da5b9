"""How long the commands take to answer, against the imports that they cannot avoid."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import heading

COMMAND = str(Path(sys.executable).with_name("estimata"))
RUNS = {
    # pydantic loads its core only when BaseModel is asked for.
    "imports": [sys.executable, "-c", "from pydantic import BaseModel; import typer"],
    "list": [COMMAND, "list"],
    "show": [COMMAND, "show", "multiphase.two.partial.cluster.small"],
}


def timed(command, environment):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=environment)
    return time.perf_counter() - start


if __name__ == "__main__":
    heading("Commands")
    with tempfile.TemporaryDirectory() as cache:
        # With bytecode cached, as it is after an install.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        rounds = [[timed(command, environment) for command in RUNS.values()] for _ in range(22)][1:]
        base, *others = map(statistics.median, zip(*rounds, strict=True))
        print(f"importing pydantic and typer: {base * 1000:.0f} ms")
        for name, own in zip(list(RUNS)[1:], others, strict=True):
            print(f"{name}: {own * 1000:.0f} ms, ratio {own / base:.2f}")
        print(f"verify: {timed([COMMAND, 'verify'], environment):.1f} s")
