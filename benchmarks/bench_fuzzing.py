"""Compares the verifier with its second opinions on many random statements.

The arguments are the number of statements of algebra, 100,000 by default, the number of processes,
and the kinds to run. A twentieth as many have expectations, a tenth as many are about large
samples, and a five-hundredth as many are entries to assess.
"""

import sys
from collections import Counter

from fuzzing.comparing import DESIGNS, LIMITS, fuzz, fuzz_entries
from fuzzing.grammar import FORMAT_1
from harness import heading
from joblib import Parallel, delayed

from estimata.memory import collect_rarely

BATCH = 500


def batch(run, *given):
    collect_rarely()
    return run(*given)


if __name__ == "__main__":
    heading("Fuzzing")
    numbers = [int(word) for word in sys.argv[1:3]]
    count, jobs = [*numbers, *(100_000, -1)[len(numbers) :]]
    plans = {
        "algebra": [(fuzz, FORMAT_1, BATCH)] * (count // BATCH),
        "expectations": [(fuzz, own, -(-count // 20 // len(DESIGNS))) for own in DESIGNS],
        "limits": [(fuzz, own, -(-count // 40 // len(LIMITS))) for own in LIMITS] * 4,
        "assessments": [(fuzz_entries, own, -(-count // 500 // len(LIMITS))) for own in LIMITS],
    }
    wrong = 0
    for name in sys.argv[3:] or plans:
        plan = enumerate(plans[name], 1000)
        batches = (delayed(batch)(run, own, seed, size) for seed, (run, own, size) in plan)
        total = Counter()
        for seen, faults in Parallel(n_jobs=jobs, return_as="generator")(batches):
            total += seen
            print(f"{name}: {dict(total)}", end="\r", file=sys.stderr)
            for fault in faults:
                print(*fault)
        print(f"{name}: {total.total():,} statements: {dict(total)}")
        wrong += total["wrong"]
    sys.exit(bool(wrong))
