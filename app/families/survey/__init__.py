"""Maps the flags of `estimate survey` to the symbols, entries and variants of its spec."""

from estimata.families.survey.options import Options
from estimata.families.survey.reader import read

__all__ = ["Options", "read"]
