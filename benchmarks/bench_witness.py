"""What the witness adds to `assess` of a user's ratio estimator, as whole commands."""

import statistics
import sys
import tempfile
from pathlib import Path

from harness import heading, process_seconds

SPEC = """format = 2
family = "shops"
[design]
levels = ["shop"]
data = { y = "shop", x = { level = "shop", range = "(0, inf)" } }
draw.s = { kind = "srs", level = "shop", size = "n", out_of = "N" }
[[entry]]
id = "shops.per_head"
target = "sum(y, shop) / sum(x, shop)"
estimate = "sum(y, s) / sum(x, s)"
source = { derived = "a benchmark" }
"""
ASSESS = "import estimata, sys; estimata.assess('shops.per_head', spec=sys.argv[1])"
ON_TRUST = (
    "from estimata.symbolic.verdicts.second_opinions import Witnessed; "
    "Witnessed.holds = lambda self: True; "
)

if __name__ == "__main__":
    heading("The witness")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "shops.toml").write_text(SPEC)
        runs = [[sys.executable, "-c", code, folder] for code in (ASSESS, ON_TRUST + ASSESS)]
        checked, alone = map(statistics.median, zip(*process_seconds(runs, 7), strict=True))
    print(f"assess: {checked:.2f} s, {checked / alone:.2f} times the rules alone")
