"""How long the commands take to answer, against the imports that they cannot avoid.

ESTIMATA_OLDER may name a folder in which another release is installed, to time its `verify` too.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from harness import COMMAND, heading, process_seconds

RUNS = {
    # pydantic loads its core only when BaseModel is asked for.
    "imports": [sys.executable, "-c", "from pydantic import BaseModel; import typer"],
    "list": [COMMAND, "list"],
    "show": [COMMAND, "show", "multiphase.two.partial.cluster.small"],
}


def once(*words, **environment):
    start = time.perf_counter()
    command = [sys.executable, "-m", "estimata", *words]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


if __name__ == "__main__":
    heading("Commands")
    rounds = process_seconds([*RUNS.values()], 21)
    base, *others = map(statistics.median, zip(*rounds, strict=True))
    print(f"importing pydantic and typer: {base * 1000:.0f} ms")
    for name, own in zip(list(RUNS)[1:], others, strict=True):
        print(f"{name}: {own * 1000:.0f} ms, ratio {own / base:.2f}")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["ESTIMATA_CACHE"] = f"{folder}/cache"
        verify = once("verify")
        first, second = (once("document", "--out", f"{folder}/{name}") for name in "ab")
        print(f"verify: {verify:.1f} s")
        print(f"the first document after it: {first:.1f} s, {first / verify:.2f} of verify")
        print(f"a second: {second:.1f} s, {second / verify:.2f} of verify")
        if older := os.environ.get("ESTIMATA_OLDER"):
            ratios = [1 / once("verify", PYTHONPATH=older) * once("verify") for _ in range(3)]
            print(f"verify, in turns with the older release: {[round(r, 2) for r in ratios]} of it")
