"""The kinds of program: a Python callable, a file of R or Python, and any command."""

import csv
import io
import json
import math
import secrets
import shlex
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

from estimata.conformance.data_sets import DataSet
from estimata.conformance.running import serve
from estimata.conformance.running.child import Child
from estimata.output.formats import as_csv
from estimata.output.literals import in_r, r_table
from estimata.registry.errors import InputError, suggest

_SHOWN = 300


class Reply(NamedTuple):
    """`value` is from `serve.encoded`. After an error that `is_fatal`, nothing more is asked."""

    value: Any = None
    error: str = ""
    is_fatal: bool = False


def _short(text: str) -> str:
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= _SHOWN else f"...{line[-_SHOWN:]}"


def _reply(content: dict[str, Any], printed: str) -> Reply:
    if "error" in content:
        return Reply(error=f"it stopped with an error: {_short(content['error'])}")
    if printed.strip():
        return Reply(
            error=f"it printed {_short(printed)!r}. Return the values, and send any other text to "
            "standard error: with message() in R, or print(..., file=sys.stderr) in Python"
        )
    return Reply(content["value"])


class Program:
    """`calls` is the number of data sets that a search may try, one after the other."""

    calls = 400

    def __init__(self, seconds: float) -> None:
        self._seconds, self._fatal = seconds, Reply()

    def run(self, data_sets: Sequence[DataSet]) -> list[Reply]:
        """After a fatal error, that is the reply to every later data set."""
        replies = []
        for own in data_sets:
            try:
                reply = self._fatal if self._fatal.is_fatal else self._call(own)
            except TimeoutError:
                reply = self._late()
            self._fatal = reply if reply.is_fatal else self._fatal
            replies.append(reply)
        return replies

    def _late(self) -> Reply:
        advice = "If it is only slow, raise --time-limit"
        return Reply(
            error=f"it gave no answer in the time limit of {self._seconds:g} s. {advice}",
            is_fatal=True,
        )

    def _call(self, data_set: DataSet) -> Reply:
        raise NotImplementedError

    def close(self) -> None:
        pass


class _Late(BaseException):
    """The function's own handlers of errors do not catch it."""


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Only the main thread can be interrupted, and only where there are such signals."""
    if (
        not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
    ):
        yield
        return

    def ring(*_: object) -> None:
        raise _Late

    handler, timer = (
        signal.signal(signal.SIGALRM, ring),
        signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8)),
    )
    try:
        yield
    except _Late:
        raise TimeoutError from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


class _Tail(io.StringIO):
    def write(self, text: str) -> int:
        return super().write(text) if self.tell() < 10 * _SHOWN else len(text)


class Function(Program):
    def __init__(self, function: Callable[..., Any], seconds: float) -> None:
        super().__init__(seconds)
        self._function = function

    def _call(self, data_set: DataSet) -> Reply:
        request = {"tables": data_set.tables, "options": deepcopy(data_set.options)}
        with _alarm(self._seconds), redirect_stdout(_Tail()) as printed:
            content = serve.called(self._function, request)
        return _reply(content, printed.getvalue())


def _ended(child: Child) -> Reply:
    said = f": {_short(child.last_words)}" * bool(child.last_words)
    return Reply(error=f"it ended with the status {child.status}{said}", is_fatal=True)


def r_arguments(data_set: DataSet, gap: str = " ") -> str:
    tables = {name: r_table(columns, gap) for name, columns in data_set.tables.items()}
    data, options = tables.pop("data"), {k: in_r(v) for k, v in data_set.options.items()}
    return ", ".join([data, *(f"{name} = {text}" for name, text in (options | tables).items())])


class Script(Program):
    """One process serves all data sets. It starts at once, and loads while they are drawn."""

    def __init__(self, path: Path, function: str, seconds: float) -> None:
        super().__init__(seconds)
        self.path, self.function, self.is_r = path, function, path.suffix.lower() == ".r"
        if not self.is_r and path.suffix.lower() != ".py":
            raise InputError(f"{path} is no .R or .py file. For another language, give --command.")
        if not path.is_file():
            raise InputError(f"there is no file {path}. Check its name and folder.")
        words = [sys.executable, "-P", serve.__file__]
        if self.is_r:
            if not (rscript := shutil.which("Rscript")):
                raise InputError(
                    f"{path} needs R, but Rscript is not on the PATH. Install R from "
                    "r-project.org, or on Debian and Ubuntu with `sudo apt install r-base-core`."
                )
            words = [rscript, str(Path(serve.__file__).with_suffix(".R"))]
        self._folder, mark = tempfile.TemporaryDirectory(), secrets.token_hex(16)
        settings = {
            "FOLDER": self._folder.name,
            "MARK": mark,
            "PROGRAM": str(path.absolute()),
            "FUNCTION": function,
        }
        self._child = Child(words, {f"ESTIMATA_{k}": v for k, v in settings.items()}, mark)
        self._is_loaded = False

    def _answer(self) -> tuple[dict[str, Any], str] | None:
        printed = self._child.answer(self._seconds)
        path = Path(self._folder.name, "reply")
        return None if printed is None else (json.loads(path.read_text()), printed)

    def _call(self, data_set: DataSet) -> Reply:
        if not self._is_loaded:
            if (loaded := self._answer()) is None:
                return _ended(self._child)
            if "error" in (content := loaded[0]):
                return Reply(error=f"it does not load: {_short(content['error'])}", is_fatal=True)
            if "functions" in content:
                raise InputError(
                    f"{self.path} defines no function {self.function}. Name one with --function. "
                    + suggest(self.function, content["functions"])
                )
            self._is_loaded = True
        request = {"tables": data_set.tables, "options": data_set.options}
        text = f"list({r_arguments(data_set)})\n" if self.is_r else json.dumps(request)
        Path(self._folder.name, "request").write_text(text)
        self._child.ask()
        return _reply(*found) if (found := self._answer()) else _ended(self._child)

    def close(self) -> None:
        self._child.end()
        self._folder.cleanup()


def files_of(data_set: DataSet) -> dict[str, str]:
    tables = {f"{name}.csv": as_csv(data_set.rows(name)) for name in data_set.tables}
    return tables | ({"options.json": json.dumps(data_set.options)} if data_set.options else {})


class Shell(Program):
    """It gets a folder with a numbered folder for each data set, and writes a result in each."""

    calls = 30

    def __init__(self, text: str, seconds: float) -> None:
        super().__init__(seconds)
        try:
            self.words = shlex.split(text)
        except ValueError as error:
            raise InputError(f"cannot read --command: {error}. Quote it as in a shell.") from None
        if not self.words:
            raise InputError("--command is empty. Give the words that start the program.")

    def run(self, data_sets: Sequence[DataSet]) -> list[Reply]:
        if self._fatal.is_fatal or not data_sets:
            return [self._fatal] * len(data_sets)
        with tempfile.TemporaryDirectory() as name:
            folders = [Path(name, str(number)) for number, _ in enumerate(data_sets, 1)]
            for folder, own in zip(folders, data_sets, strict=True):
                folder.mkdir()
                for file, text in files_of(own).items():
                    (folder / file).write_text(text, "utf-8")
            child = Child([*self.words, name])
            try:
                child.answer(self._seconds)
                lost = _ended(child)._replace(is_fatal=False)
            except TimeoutError:
                self._fatal = lost = self._late()
            finally:
                child.end()
            if child.status == 0:
                said = f", and said {_short(child.last_words)!r}" * bool(child.last_words)
                lost = Reply(error=f"it wrote no result.csv beside data.csv{said}")
            results = (folder / "result.csv" for folder in folders)
            return [_read(path) if path.is_file() else lost for path in results]


def _read(path: Path) -> Reply:
    text = path.read_text("utf-8-sig", errors="replace")
    try:
        header, *rows = (row for row in csv.reader(text.splitlines()) if row)
        columns = zip(*([_number(cell) for cell in row] for row in rows), strict=True)
        return Reply({name.strip(): [*own] for name, own in zip(header, columns, strict=True)})
    except (ValueError, csv.Error):
        wanted = "a line of names such as estimate,variance and a line of numbers"
        return Reply(error=f"its result.csv holds {_short(text)!r}, and not {wanted}")


def _number(cell: str) -> float:
    return math.nan if cell.strip() in ("", "NA", ".") else float(cell)
