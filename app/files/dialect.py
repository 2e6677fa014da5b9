"""What the user says about a file where the file itself does not."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from estimata.registry.errors import InputError, warn

_WITHOUT = {
    "encoding": "no input is a text file that leaves its encoding open",
    "decimal": "no input has numbers as text",
}


@dataclass(frozen=True, eq=False)
class Dialect:
    """`missing` has codes, or `COLUMN=CODE`. Readers note in `used` what had an effect."""

    encoding: str | None = None
    decimal: str | None = None
    sheets: Sequence[str] = ()
    missing: Sequence[str] = ()
    flag: str = "--{}"  # how the user gives an option
    used: set[tuple[str, str]] = field(default_factory=set)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{self.option('decimal')} must be '.' or ',', not {self.decimal!r}.")

    def option(self, name: str) -> str:
        return self.flag.format(name)

    def use(self, option: str, value: str = "") -> None:
        self.used.add((option, value))

    def report_unused(self) -> None:
        for option, reason in _WITHOUT.items():
            if getattr(self, option) is not None and (option, "") not in self.used:
                warn(f"{self.option(option)} has no effect: {reason}.")
        for sheet in (sheet for sheet in self.sheets if ("sheet", sheet) not in self.used):
            warn(f"{self.option('sheet')} {sheet} has no effect: no table came from such a sheet.")
        for code in (code for code in self.missing if ("missing", code) not in self.used):
            warn(f"--missing {code} has no effect: no column that is used holds it.")
