"""The public surface, and installs outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from collections import Counter
from itertools import chain

import pytest

import estimata

FOLDERS = ("app", "numeric", "registry", "spec", "symbolic")


def test_no_code_names_an_entry_or_runs_text(root):
    for path in (path for folder in FOLDERS for path in (root / folder).rglob("*.py")):
        text = path.read_text(encoding="utf-8")
        assert not [entry.id for entry in estimata.entries() if entry.id in text], path
        assert not re.search(r"\b(eval|exec|sympify|parse_expr)\(", text), path


def test_the_public_names():
    functions = (
        "assess audit check compare conform derive document entries entry estimate export "
        "simulate symbol verify"
    )
    assert estimata.__all__ == ["EstimataError", "EstimataWarning", *functions.split()]
    assert all(callable(getattr(estimata, name)) for name in estimata.__all__)


def test_listing_needs_no_heavy_library():
    code = "import sys, estimata; estimata.entries(); print({'numpy', 'sympy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.fixture(scope="module")
def checkout(root, tmp_path_factory):
    copy = tmp_path_factory.mktemp("checkout")
    for folder in FOLDERS:
        shutil.copytree(root / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, copy)
    return copy


def pip(*words):
    subprocess.run(
        [sys.executable, "-m", "pip", *map(str, words), "-q", "--no-deps", "--no-build-isolation"],
        check=True,
    )


@pytest.mark.parametrize("origin", ["wheel", "git"])
@pytest.mark.slow
def test_an_install_outside_the_checkout_does_the_main_job(origin, checkout, tmp_path):
    if origin == "wheel":
        sources = {
            p.relative_to(checkout).as_posix() for f in FOLDERS for p in (checkout / f).rglob("*.*")
        }
        pip("wheel", checkout, "--wheel-dir", tmp_path)
        (package,) = tmp_path.glob("*.whl")
        packed = {name for name in zipfile.ZipFile(package).namelist() if ".dist-info" not in name}
        assert packed == {"estimata/" + name.removeprefix("app/") for name in sources}
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in (
            ["init"],
            ["add", *FOLDERS, "pyproject.toml", "README.md", "LICENSE"],
            [*identity, "commit", "-m", "Copy"],
        ):
            subprocess.run(["git", *words], cwd=checkout, check=True, capture_output=True)
        package = f"git+{checkout.as_uri()}"
    pip("install", package, "--target", tmp_path / "site")

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output(
            [sys.executable, *words], cwd=tmp_path, env=environment, text=True
        )

    assert run("-c", "import estimata; print(estimata.__file__)").startswith(str(tmp_path))
    assert "got the expected verdict" in run(
        "-m", "estimata", "verify", "--summary", "--claim", "I9"
    )
    assert "taxonomy.tex" in run(
        "-m", "estimata", "document", "--out", "out", "--family", "textbook.poisson"
    )
    assert "cluster.extended" in run("-m", "estimata", "estimate", "multiphase", "--example")


def sources(root):
    return [path for folder in FOLDERS for path in (root / folder).rglob("*.py")]


def test_a_folder_of_code_has_at_most_twelve_files(root):
    counts = Counter(path.parent for path in sources(root))
    assert not [folder for folder, count in counts.items() if count > 12]


def test_a_class_name_means_one_thing(root):
    """Each reader has its `Options`, which is how they are found."""
    names = (re.findall(r"(?m)^class (\w+)", path.read_text("utf-8")) for path in sources(root))
    assert [name for name, count in Counter(chain(*names)).items() if count > 1] == ["Options"]


def test_only_one_folder_knows_a_family_by_name(root):
    """`domain` is also the name of a column."""
    named = re.compile(r"\"(multiphase|twostage|survey|textbook)\b|def (multiphase|twostage)\b")
    knowing = {path.parent for path in sources(root) if named.search(path.read_text("utf-8"))}
    assert knowing == {root / "app" / "families"}


def test_only_the_time_limit_reads_a_clock(root):
    reading = [
        p for p in sources(root) if re.search(r"(?m)^(import|from) time\b", p.read_text("utf-8"))
    ]
    assert reading == [root / "registry" / "work.py"]
