import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

import estimata
from estimata.memory import collect_rarely
from estimata.registry.records.shipped import BUILT_IN

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
collect_rarely()


@pytest.fixture(scope="session", autouse=True)
def shared_folder(tmp_path_factory):
    """One for all workers of this run. It holds the cache, so every run proves afresh."""
    base = tmp_path_factory.getbasetemp()
    folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ESTIMATA_CACHE", str(folder / "cache"))
        yield folder


@pytest.fixture(scope="session")
def handbook(shared_folder):
    """The whole document, with every proof written out afresh. Tests of claims, of findings and
    of the proofs that ship read what it has cached."""
    with FileLock(shared_folder / "handbook.lock"):
        if not (shared_folder / "handbook").exists():
            estimata.document(shared_folder / "handbook", proofs=True, fresh=True)
    return shared_folder / "handbook"


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture
def reference_data():
    folder = os.environ.get("ESTIMATA_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set ESTIMATA_REFERENCE_DATA: these data may not be distributed with estimata")
    return Path(folder)


@pytest.fixture
def rscript():
    if not (found := shutil.which("Rscript")) and not os.environ.get("CI"):
        pytest.skip("R is not installed")
    return found


@pytest.fixture
def command(tmp_path):
    def run(*words):
        done = subprocess.run(
            [sys.executable, "-m", "estimata", *map(str, words)],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def spec_file(tmp_path):
    """Writes records below a two-line header, so that their first line is line 3."""

    def write(records, family="multiphase"):
        path = tmp_path / "own.toml"
        path.write_text(f'format = 1\nfamily = "{family}"\n{records.lstrip()}', encoding="utf-8")
        return path

    return write


@pytest.fixture
def example():
    return lambda family, name: pd.read_csv(BUILT_IN / family / "example" / f"{name}.csv")


@pytest.fixture(scope="session")
def designs():
    """One spec file for each kind of design, as a user would write it."""
    return Path(__file__).parent / "designs"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs the whole handbook is slow."""
    for item in (item for item in items if "handbook" in item.fixturenames):
        item.add_marker(pytest.mark.slow)
