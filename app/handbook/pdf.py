"""Runs TeX on the generated files, in a folder of its own."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from estimata.registry.errors import InputError

_LATEX = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape"]
_SECONDS = 120


def require_engine() -> None:
    if not shutil.which("pdflatex"):
        raise InputError(
            "--pdf needs pdflatex. Install TeX Live (on Debian or Ubuntu: apt install "
            "texlive-latex-recommended), MacTeX or MiKTeX; or leave out --pdf."
        )


def compile_pdf(sources: Mapping[str, bytes], stem: str = "taxonomy") -> tuple[bytes, str]:
    """The PDF, and the log of the last run."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, content in sources.items():
            (folder / file).write_bytes(content)
        cites = shutil.which("bibtex") and sources[f"{stem}.bib"]
        latex = [*_LATEX, stem]
        for command in (latex, *([["bibtex", stem]] if cites else []), latex, latex):
            try:
                done = subprocess.run(
                    command,
                    cwd=folder,
                    capture_output=True,
                    timeout=_SECONDS,
                    stdin=subprocess.DEVNULL,
                )
            except subprocess.TimeoutExpired:
                raise InputError(
                    f"{command[0]} ran for over {_SECONDS} s. Leave out --pdf."
                ) from None
            if done.returncode:
                lines = done.stdout.decode(errors="replace").splitlines()
                cause = next((line for line in lines if line.startswith("!")), " ".join(lines[-2:]))
                raise InputError(
                    f"{command[0]} failed: {cause} If a package is missing, install "
                    f"texlive-latex-recommended; else leave out --pdf and compile {stem}.tex to "
                    "see more."
                )
        return (folder / f"{stem}.pdf").read_bytes(), (folder / f"{stem}.log").read_text(
            errors="replace"
        )
