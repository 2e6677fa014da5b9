"""The entry point: it registers the commands, and turns errors into messages and exit codes."""

import gc
import io
import os
import signal
import sys
import warnings
from functools import partial
from typing import Annotated

import typer

from estimata.cli import audit, conform, derive, estimate, show, simulate, verify
from estimata.cli.options import Command
from estimata.memory import collect_rarely, exhausted
from estimata.registry.errors import EstimataError, EstimataWarning, InternalError

app = typer.Typer(
    help="Survey estimators declared once: proofs, numbers and LaTeX from one spec.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from estimata.version import version

        print(f"estimata {version()}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


command = partial(app.command, cls=Command)
command("list")(show.list_entries)
command()(show.show)
command()(verify.verify)
# A statement may start with a minus sign.
command(context_settings={"ignore_unknown_options": True})(verify.check)
command(context_settings={"ignore_unknown_options": True})(derive.derive)
command()(derive.assess)
command()(verify.compare)
command()(conform.conform)
command()(conform.export)
command()(audit.audit)
app.add_typer(estimate.app, name="estimate")
command()(simulate.simulate)
command()(show.document)
command()(show.new)
command()(show.example)
command()(show.schema)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"estimata: warning: {message}", file=sys.stderr)


def _run() -> None:
    collect_rarely()
    try:
        # On Windows, Click would take the ~ of a model formula for the home folder.
        app(prog_name="estimata", windows_expand_args=False)
    finally:
        gc.freeze()  # the last collection would free nothing
        sys.stdout.flush()  # a full disk may show only now


def _fail(message: object, status: int = 2) -> None:
    print(f"estimata: error: {message}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    # So that workers are ended and drafts removed, as after Ctrl-C.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with warnings.catch_warnings():
        warnings.simplefilter("always", EstimataWarning)
        # joblib replaces a worker whose memory has grown, and loses no work by it.
        warnings.filterwarnings("ignore", "A worker stopped")
        warnings.showwarning = _show_warning
        try:
            _run()
        except EstimataError as error:
            _fail(error, 3 if isinstance(error, InternalError) else 2)
        except MemoryError:
            _fail(exhausted())
        except OSError as error:
            # Python would try once more to write what is left, as it ends.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):
                _fail(f"cannot write {error.filename or 'the output'}: {error.strerror}.")
