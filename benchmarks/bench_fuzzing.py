"""Compares the verifier with the literal interpreter on many random statements.

The arguments are the number of statements, 100,000 by default, and the number of processes.
"""

import sys
from collections import Counter

from fuzzing.comparing import fuzz
from fuzzing.grammar import GRAMMARS
from harness import heading
from joblib import Parallel, delayed

BATCH = 500

if __name__ == "__main__":
    heading("Fuzzing")
    count, jobs = [*map(int, sys.argv[1:]), *(100_000, -1)[len(sys.argv) - 1 :]]
    batches = (
        delayed(fuzz)(GRAMMARS[at % len(GRAMMARS)], 1000 + at, BATCH)
        for at in range(count // BATCH)
    )
    total = Counter()
    for seen, faults in Parallel(n_jobs=jobs, return_as="generator")(batches):
        total += seen
        for fault in faults:
            print(*fault)
    print(f"{total.total():,} statements: {dict(total)}")
    sys.exit(bool(total["wrong"]))
