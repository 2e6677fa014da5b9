"""The cache saves work, and never changes a result."""

from dataclasses import replace

import pytest

import estimata
from estimata import cache
from estimata.audits import answers, dossier


@pytest.fixture
def write(designs, tmp_path, monkeypatch):
    """Makes a report. Returns its text, and how many claims had to be settled for it."""
    monkeypatch.setenv("ESTIMATA_CACHE", str(tmp_path / "cache"))
    settle, calls = dossier.settle, []
    monkeypatch.setattr(dossier, "settle", lambda *given: calls.append(1) or settle(*given))

    def report(right="sum(y, unit)", **options):
        claim = f'\n[[claim]]\nid = "c"\nstatement = "expect(sum(N / n * y, s)) == {right}"\n'
        (tmp_path / "own.toml").write_text((designs / "strata.toml").read_text() + claim)
        calls.clear()
        paths = estimata.document(
            tmp_path / "out", only_spec=True, spec=tmp_path / "own.toml", **options
        )
        return [path.read_text("utf-8") for path in paths], len(calls)

    return report


def test_a_second_run_proves_nothing_unless_it_is_fresh(write):
    first, count = write()
    assert count
    assert write() == (first, 0)
    assert write(fresh=True) == (first, count)


def test_a_change_of_the_spec_or_the_code_is_seen(write, monkeypatch):
    assert "True, proved." in write()[0][0]
    assert "False." in write("2 * sum(y, unit)")[0][0]
    monkeypatch.setattr(cache, "_code", lambda: "another release")
    assert write()[1]


@pytest.mark.parametrize(
    "damage",
    [lambda raw: b"", lambda raw: raw[:-9], lambda raw: raw[:90] + b"x" + raw[91:], bytes.upper],
)
def test_a_damaged_cache_changes_nothing(write, tmp_path, damage):
    first = write()
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert write() == first


def test_a_file_under_another_name_is_not_believed(write, tmp_path):
    first = write()
    paths = sorted((tmp_path / "cache").iterdir())
    contents = [path.read_bytes() for path in paths]
    for path, content in zip(paths, [*contents[1:], contents[0]], strict=True):
        path.write_bytes(content)
    assert write() == first


def test_an_unwritable_cache_changes_nothing(write, tmp_path, monkeypatch):
    first = write()
    monkeypatch.setenv("ESTIMATA_CACHE", str(tmp_path / "own.toml" / "cache"))
    assert write() == write() == first


def test_verify_fills_the_cache_and_never_reads_it(designs, tmp_path, monkeypatch):
    monkeypatch.setenv("ESTIMATA_CACHE", str(tmp_path / "cache"))
    options = {"family": ["textbook.poisson", "strata"], "spec": designs / "strata.toml"}
    fresh = [path.read_bytes() for path in estimata.document(tmp_path / "a", fresh=True, **options)]
    monkeypatch.setenv("ESTIMATA_CACHE", str(tmp_path / "another"))
    with monkeypatch.context() as patch:
        patch.delattr(cache, "recall")
        assert all(result.passed for result in estimata.verify(**options))
    monkeypatch.delattr(dossier, "settle")
    monkeypatch.delattr(answers, "assessments")
    assert [path.read_bytes() for path in estimata.document(tmp_path / "b", **options)] == fresh


def test_a_proof_that_ships_does_not_stand_in_for_a_verdict(tmp_path, monkeypatch):
    monkeypatch.setenv("ESTIMATA_CACHE", str(tmp_path / "cache"))
    settle = dossier.settle
    monkeypatch.setattr(dossier, "settle", lambda *given: replace(settle(*given), verdict="tested"))
    estimata.document(tmp_path / "out", family="textbook.poisson")
    page = (tmp_path / "out" / "families" / "textbook.poisson.html").read_text("utf-8")
    assert "true on test data" in page and "true, proved" not in page


def test_the_version_is_that_of_the_project(command, root):
    number = command("--version").stdout.removeprefix("estimata ").strip()
    assert f'version = "{number}"' in (root / "pyproject.toml").read_text()
