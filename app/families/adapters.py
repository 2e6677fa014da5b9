"""Which families keep a reader and flags of their own."""

import importlib
from typing import Any

from estimata.registry.errors import InputError
from estimata.registry.records.catalogue import Family

# The families that keep flags of their own, each with a module of its name.
ADAPTERS = ("multiphase", "domain", "twostage", "survey")


def has_adapter(family: Family) -> bool:
    """A user's own design of such a name has replaced the built-in one."""
    return family.name in ADAPTERS and not family.place.is_users


def reader_of(family: Family) -> Any:
    if not (has_adapter(family) or family.is_declared):
        raise InputError(
            f"the family {family.name} has no reader for data. Declare its design: `levels`, and "
            "draws with their `size` or `probability`. `estimata new` writes an example."
        )
    module = f"families.{family.name}" if has_adapter(family) else "samples.declared_design"
    return importlib.import_module(f"estimata.{module}")
