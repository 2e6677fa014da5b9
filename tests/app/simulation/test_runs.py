"""Workers end with their parent, lost work is repeated, and no file of the user's is replaced."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import estimata
from estimata.registry.processes import InOrder

ON_LINUX = pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="it reads /proc")


def members(session):
    found = []
    for path in Path("/proc").glob("[0-9]*"):
        try:
            fields = (path / "stat").read_text().rpartition(")")[2].split()
            if int(fields[3]) == session and fields[0] != "Z":
                found.append((path / "cmdline").read_text())
        except OSError:
            continue
    return found


def until(holds):
    for _ in range(1200):
        if holds():
            return True
        time.sleep(0.05)
    return False


@ON_LINUX
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_workers_end_with_their_parent(ending, command, tmp_path):
    command("new", "farms")
    words = [sys.executable, "-m", "estimata", "simulate", "farms.toml", "--runs", "900000000"]
    run = subprocess.Popen(
        [*words, "--jobs", "2"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        assert until(lambda: sum("LokyProcess" in line for line in members(run.pid)) == 2)
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if ending == signal.SIGINT else os.kill)(run.pid, ending)
        assert until(lambda: not members(run.pid))
    finally:
        if members(run.pid):
            os.killpg(run.pid, signal.SIGKILL)
    assert "Traceback" not in run.communicate()[1]


def test_a_lost_call_is_repeated_but_not_for_ever(tmp_path):
    def square(number):
        if number < 0 or (number == 3 and not (tmp_path / "lost").exists()):
            (tmp_path / "lost").touch()
            os._exit(9)
        return number**2

    assert list(InOrder(square, range(8), 2, 4)) == [number**2 for number in range(8)]
    assert (tmp_path / "lost").exists()
    with pytest.raises(estimata.EstimataError, match="fewer --jobs"):
        list(InOrder(square, [-1], 2, 4))


def test_an_output_path_is_checked_before_the_first_run(command, tmp_path):
    command("new", "farms")
    done = command("simulate", "farms.toml", "--runs", 900_000_000, "--out", "farms.toml/r.csv")
    assert done.returncode == 2 and "cannot write farms.toml/r.csv" in done.stderr


def report(folder, name):
    entry = f'[[entry]]\nid = "own.{name}"\nestimate = "sum(y, s)"\nsource.derived = "a test"'
    (folder / "own.toml").write_text(f'format = 2\nfamily = "textbook.poisson"\n{entry}')
    return estimata.document(folder / "out", spec=folder / "own.toml", only_spec=True)


@pytest.mark.parametrize("name", ["report.tex", "report.bib", "index.html", "entries/own.a.html"])
def test_document_replaces_no_file_that_it_did_not_write(name, tmp_path):
    (path := tmp_path / "out" / name).parent.mkdir(parents=True)
    for _ in ("in a new folder", "after a change to its own file"):
        path.write_text("my own work")
        with pytest.raises(estimata.EstimataError, match=f"{name}, which estimata did not write"):
            report(tmp_path, "a")
        assert path.read_text() == "my own work"
        path.unlink()
        assert path in report(tmp_path, "a")


@pytest.mark.parametrize("has_list", [True, False])
def test_document_removes_its_own_stale_pages(has_list, tmp_path):
    report(tmp_path, "a")
    (tmp_path / "out/entries/notes.html").write_text("my own work")
    if not has_list:  # as a release left it that kept none
        (tmp_path / "out/.estimata-files.json").unlink()
    report(tmp_path, "b")
    assert {path.name for path in (tmp_path / "out/entries").iterdir()} == {
        "own.b.html",
        "notes.html",
    }


def test_an_interrupt_while_calls_still_wait_prints_no_traceback(monkeypatch):
    def interrupted(count):
        yield from range(count)
        raise KeyboardInterrupt

    faults = []
    monkeypatch.setattr(threading, "excepthook", faults.append)
    for count in (2, 3, 8, 50) * 5:
        with pytest.raises(KeyboardInterrupt):
            InOrder(abs, interrupted(count), 2, 100)
    assert not faults
