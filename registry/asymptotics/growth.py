"""What grows as the sample does.

The K-th population has K copies of each unit of one level, with all that lies inside it. The sizes
drawn at that level are K times as large, and so is a symbol of the kind `size`.
"""

from collections.abc import Collection
from typing import NamedTuple

from estimata.registry.errors import NoLimit, first_few, plural
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import measure


class Growth(NamedTuple):
    """`powers` has each symbol that is multiplied by a power of K. `tied` are those among them
    that no declaration names: a premise or a probability ties them to what grows."""

    level: int
    powers: tuple[tuple[str, int], ...]
    tied: tuple[str, ...] = ()

    def with_power(self, name: str, power: int) -> "Growth":
        return Growth(self.level, (*self.powers, (name, power)), (*self.tied, name))

    def in_words(self, family: Family, layouts: Collection[str] = ()) -> str:
        """Under the `layouts` of its statement, a cluster may be just one plot."""
        level, noun = self.level, family.noun
        draws = [draw for draw in family.draws.values() if draw.depth == level]
        if draws:
            text = "the sample grows" + " with the population" * (not draws[0].kind.continuous)
        else:
            text = f"the number of {plural(noun(level))} grows"
        text += f" in each {noun(level - 1)}" if level > 1 else ""
        has_parts = level < len(family.levels) and "one-row-per-group" not in layouts
        text += f", and each {noun(level)} keeps its size" * has_parts
        named = [
            n for n, k in self.powers if k > 0 and (n in self.tied or family.variables[n].is_size)
        ]
        text += f", with {first_few(named)} in proportion" * bool(named)
        repeated = any(draw.kind.is_listed for draw in draws)
        return text + ", by independent repeats of the design" * repeated


def declared_growth(family: Family, level: int = 0) -> Growth:
    """`level` stands in for the one that the design names."""
    firsts = {draw.depth for draw in family.draws.values() if draw.outer is None}
    level = level or family.depths[family.design.grows] or min(firsts, default=0)
    if not level:
        raise NoLimit(
            f'the design has no draw, so nothing grows. Add grows = "{family.levels[0]}" to it'
        )
    draws = [draw for draw in family.draws.values() if draw.depth == level]
    powers = [(draw.planned, 1) for draw in draws if draw.planned]
    for name, symbol in family.variables.items():
        if symbol.is_size and symbol.depth < level:
            powers.append((name, 1))
        if symbol == measure(level):  # the frame keeps its area
            powers.append((name, -1))
    return Growth(level, tuple(powers))
