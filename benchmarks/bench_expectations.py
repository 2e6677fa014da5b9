"""How long a three-stage design takes to answer, as whole commands."""

import subprocess
import sys

from harness import heading, seconds

ENTRY = "textbook.three_stage.total"


def run(*words):
    subprocess.run([sys.executable, "-m", "estimata", *words], check=True, capture_output=True)


if __name__ == "__main__":
    heading("Expectations")
    least = seconds(lambda: run("check", "t == t"), 3)
    for words in (("assess", ENTRY), ("derive", f"variance_of({ENTRY}.estimate)")):
        taken = seconds(lambda words=words: run(*words), 3)
        print(f"{words[0]}: {taken:.1f} s, {taken / least:.1f} times the simplest check")
