"""How a second opinion reads what is defined by rewriting, such as a derived variance."""

from collections.abc import Mapping
from typing import Protocol

from estimata.registry.language.syntax import Syntax
from estimata.registry.records.catalogue import Estimator


class Unreadable(Exception):
    """The formula has a part, which the message names, that this second opinion cannot evaluate."""


class Glossary(Protocol):
    """What it spells out may use its own `terms`, and two calls that no user can write:
    `_when(f, S)`, which is f in S and else 0, and `_observed(y)`, which no condition replaces."""

    @property
    def terms(self) -> Mapping[str, Syntax]: ...

    def spelled(self, call: Syntax, entry: Estimator | None, *, printed: bool) -> Syntax: ...
