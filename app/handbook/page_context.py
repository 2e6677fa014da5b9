"""What the templates of both media are given."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from estimata.audits.finding import Finding
from estimata.audits.summary import headings, tally
from estimata.handbook.content import Chapter
from estimata.handbook.entry_page import Profile
from estimata.handbook.overview import SIGNS, mark_on, marks, overviews
from estimata.prose.designs import Story
from estimata.registry.records.catalogue import Registry
from estimata.registry.records.documents import Place
from estimata.version import version

_DIGITS = 12


def _findings(chapters: Sequence[Chapter]) -> list[Finding]:
    return [
        found
        for chapter in chapters
        for found in chapter.dossier.findings
        if not found.entry or found.entry in chapter.dossier.answers
    ]


def context(registry: Registry, *, as_printed: bool) -> dict[str, Any]:
    return {
        "as_printed": as_printed,
        "overviews": overviews,
        "headings": lambda chapters: headings(_findings(chapters)),
        "tally": lambda chapters: [*tally(_findings(chapters))],
        "signs": SIGNS,
        "marks": marks,
        "mark_on": mark_on,
        "story_of": Story,
        "profile_of": Profile,
        "version": version(),
        "specs": [
            (Path(own.path).name, hashlib.sha256(own.text.encode()).hexdigest()[:_DIGITS])
            for own in registry.documents
            if Place(own).is_users
        ],
    }
