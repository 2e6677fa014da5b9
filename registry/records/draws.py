"""A design's draws and errors, with their levels and names resolved."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from estimata.registry.language.draw_kinds import DrawKind
from estimata.registry.language.tree import Variable


@dataclass(frozen=True, eq=False)
class Draw:
    """A draw or an error. The formulas are empty where a kind has none."""

    kind: DrawKind
    symbol: Variable
    per: int = 0
    outer: "Draw | None" = None
    size: str = ""
    out_of: str = ""
    planned: str = ""  # the symbol behind the size, which is the smaller of it and a random out_of
    parameter: str = ""  # a probability, or an error's variance
    joint: str = ""
    fixed_size: bool = False
    frame: str = ""  # the indicator of the units that it is drawn from, if not all

    @property
    def name(self) -> str:
        return self.symbol.name

    @property
    def depth(self) -> int:
        return self.symbol.depth

    @property
    def is_phase(self) -> bool:
        return self.outer is not None and self.outer.depth == self.depth

    @property
    def is_observed(self) -> bool:
        """Whether nothing says how large it is, so that it is taken as it was observed."""
        return not (self.size or self.parameter)

    @property
    def repeats(self) -> bool:
        return self.kind.repeats and not self.is_observed

    @property
    def chain(self) -> list["Draw"]:
        """Itself and the draws that it lies inside, from the inside out."""
        return [self, *(self.outer.chain if self.outer else ())]

    def in_words(self, levels: list[str]) -> str:
        level = levels[self.depth - 1]
        if self.kind.is_error:
            return f"{self.name} is {self.kind.words} of each {level}, of variance {self.parameter}"
        words = [f"{self.name} is {self.kind.words} of the level {level}"]
        words += [f"inside {self.outer.name}"] if self.outer else []
        words += [f"among the units with {self.frame} = 1"] * bool(self.frame)
        words += [f"in each {levels[self.per - 1]}"] * bool(self.per)
        words += [f"of size {self.size}"] * bool(self.size)
        words += [f"with probability {self.parameter}"] * bool(self.parameter)
        words += ["of its observed size"] * (self.is_observed and self.kind.takes_subset)
        return ", ".join(words)


def original(depth: int) -> Variable:
    """Marks the population's own units, among the copies that a draw with replacement takes."""
    return Variable(f"_original{depth}", depth=depth, kind="original")


def measure(depth: int) -> Variable:
    """The area of one cell of a continuous frame, which test data cut into equal cells."""
    return Variable(f"_measure{depth}", low=Fraction(0), low_open=True)


def copied_levels(draws: Mapping[str, Draw]) -> dict[int, Draw]:
    return {draw.depth: draw for draw in draws.values() if draw.repeats}
