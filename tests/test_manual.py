"""Runs the commands and code of the manual, in order, and follows its links.

In a console block, `# exits N` gives a command's status, and each other line must be in its output.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from estimata.registry import quotas

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(console|python|toml|r)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run_console(block, command):
    for step in re.split(r"^\$ estimata ", block, flags=re.MULTILINE)[1:]:
        line, *expected = step.splitlines()
        status = re.search(r"# exits (\d)$", line)
        done = command(*shlex.split(line, comments=True))
        assert done.returncode == (int(status[1]) if status else 0), line + done.stderr
        for text in expected:
            assert text.strip() in done.stdout, line


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
@pytest.mark.slow
def test_the_examples_run(page, command, tmp_path, request):
    if "```r\n" in page.read_text("utf-8"):
        request.getfixturevalue("rscript")
    for language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "console":
            run_console(block, command)
        elif language == "python":
            subprocess.run([sys.executable, "-c", block], cwd=tmp_path, check=True)
        elif name := re.match(r"# (\S+\.(?:toml|R))\n", block):
            (tmp_path / name[1]).write_text(block, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / (file or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            words = (re.sub(r"[^\w -]", "", heading.lower()) for heading in headings)
            assert anchor in [own.replace(" ", "-") for own in words]


def test_the_stated_limits_are_the_real_ones():
    stated = (ROOT / "docs" / "spec.md").read_text("utf-8").partition("## Limits")[2]
    numbers = {float(text.replace(",", "")) for text in re.findall(r"\d(?:[\d,]*\d)?", stated)}
    assert {value for name, value in vars(quotas).items() if name.isupper()} <= numbers
