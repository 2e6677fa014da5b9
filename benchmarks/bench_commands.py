"""How long the commands take to answer, against the imports that they cannot avoid."""

import os
import statistics
import sys
import tempfile

from harness import COMMAND, heading, process_seconds

RUNS = {
    # pydantic loads its core only when BaseModel is asked for.
    "imports": [sys.executable, "-c", "from pydantic import BaseModel; import typer"],
    "list": [COMMAND, "list"],
    "show": [COMMAND, "show", "multiphase.two.partial.cluster.small"],
}

if __name__ == "__main__":
    heading("Commands")
    rounds = process_seconds([*RUNS.values()], 21)
    base, *others = map(statistics.median, zip(*rounds, strict=True))
    print(f"importing pydantic and typer: {base * 1000:.0f} ms")
    for name, own in zip(list(RUNS)[1:], others, strict=True):
        print(f"{name}: {own * 1000:.0f} ms, ratio {own / base:.2f}")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["ESTIMATA_CACHE"] = folder
        jobs = [[COMMAND, "verify"], [COMMAND, "document", "--out", folder]]
        ((verify, document),) = process_seconds(jobs, 1)
    print(f"verify: {verify:.1f} s; a second document: {document:.1f} s, {document / verify:.2f}")
