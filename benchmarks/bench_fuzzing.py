"""Compares the verifier with the literal interpreter on many random statements.

The arguments are the number of statements, 100,000 by default, and the number of processes.
A twentieth as many are drawn with expectations, on the declared designs.
"""

import sys
from collections import Counter

from fuzzing.comparing import DESIGNS, fuzz
from fuzzing.grammar import FORMAT_1
from harness import heading
from joblib import Parallel, delayed

BATCH = 500

if __name__ == "__main__":
    heading("Fuzzing")
    count, jobs = [*map(int, sys.argv[1:]), *(100_000, -1)[len(sys.argv) - 1 :]]
    plans = {
        "algebra": [(FORMAT_1, BATCH)] * (count // BATCH),
        "expectations": [(design, max(count // 20 // len(DESIGNS), 1)) for design in DESIGNS],
    }
    wrong = 0
    for name, plan in plans.items():
        batches = (delayed(fuzz)(own, 1000 + at, size) for at, (own, size) in enumerate(plan))
        total = Counter()
        for seen, faults in Parallel(n_jobs=jobs, return_as="generator")(batches):
            total += seen
            for fault in faults:
                print(*fault)
        print(f"{name}: {total.total():,} statements: {dict(total)}")
        wrong += total["wrong"]
    sys.exit(bool(wrong))
