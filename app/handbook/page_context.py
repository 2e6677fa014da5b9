"""What the templates of both media are given."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from estimata.audits.summary import headings, tally
from estimata.handbook.content import Chapter
from estimata.handbook.entry_page import Profile
from estimata.handbook.overview import SIGNS, marks, overviews
from estimata.registry.records.catalogue import Registry
from estimata.registry.records.documents import Place
from estimata.version import version

# With its headings, the summary then fills one page at most.
_SUMMARY_LINES = 34
_DIGITS = 12


def context(chapters: Sequence[Chapter], registry: Registry, *, as_printed: bool) -> dict[str, Any]:
    findings = [
        found
        for chapter in chapters
        for found in chapter.dossier.findings
        if found.entry in ("", *chapter.dossier.answers)
    ]
    return {
        "chapters": chapters,
        "as_printed": as_printed,
        "overviews": overviews,
        "headings": headings(findings, _SUMMARY_LINES),
        "tally": list(tally(findings)),
        "signs": SIGNS,
        "marks": marks,
        "profile_of": Profile,
        "version": version(),
        "specs": [
            (Path(own.path).name, hashlib.sha256(own.text.encode()).hexdigest()[:_DIGITS])
            for own in registry.documents
            if Place(own).is_users
        ],
    }
