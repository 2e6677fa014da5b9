"""The kinds of draw: one row each, with the keys that it takes and how it chooses units.

Code asks these traits. Whatever needs the whole law of a draw matches on `mechanism`, and refuses
one that it does not know with `no_rule`.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple

from estimata.registry.errors import NoRule


class DrawKind(NamedTuple):
    """`mechanism` is one of:

    subset: each subset of the planned size is as likely as any other;
    coins: each unit is taken or left, independently;
    sequence: a planned number of independent draws, which may take a unit twice;
    list: a law that is known only by its inclusion probabilities;
    noise: each unit gets an independent value of mean 0.
    """

    name: str
    mechanism: Literal["subset", "coins", "sequence", "list", "noise"]
    words: str
    of_units: str  # with {} for what is drawn
    needs: tuple[str, ...] = ()
    allows: tuple[str, ...] = ()
    continuous: bool = False  # its units are the points of a frame, and all as likely

    @property
    def takes_subset(self) -> bool:
        return self.mechanism == "subset"

    @property
    def tosses_coins(self) -> bool:
        return self.mechanism == "coins"

    @property
    def repeats(self) -> bool:
        return self.mechanism == "sequence"

    @property
    def is_listed(self) -> bool:
        return self.mechanism == "list"

    @property
    def is_error(self) -> bool:
        return self.mechanism == "noise"

    @property
    def is_sized(self) -> bool:
        return self.takes_subset or self.repeats

    @property
    def is_unitwise(self) -> bool:
        """Whether each unit's outcome is independent of the others'."""
        return self.tosses_coins or self.is_error

    @property
    def is_weighted(self) -> bool:
        """Whether its probabilities are those of one draw, and add up to 1."""
        return self.repeats and not self.continuous

    @property
    def may_be_phase(self) -> bool:
        return self.takes_subset or self.tosses_coins

    def no_rule(self, task: str) -> NoRule:
        return NoRule(f"a draw of kind {self.name} has no rule for {task}")


SRS = DrawKind(
    "srs",
    "subset",
    "a simple random sample",
    "a simple random sample of {}",
    allows=("size", "out_of"),
)
ERROR = DrawKind("error", "noise", "an independent error", "an error in {}")
_OTHERS = (
    DrawKind("poisson", "coins", "a Poisson sample", "a Poisson sample of {}", ("probability",)),
    DrawKind(
        "replacement",
        "sequence",
        "a sample with replacement",
        "{} drawn with replacement",
        ("size", "probability"),
    ),
    DrawKind(
        "points",
        "sequence",
        "independent uniform points",
        "{} at uniform points",
        allows=("size",),
        continuous=True,
    ),
    DrawKind(
        "any",
        "list",
        "a probability sample",
        "any probability sample of {}",
        allows=("probability", "joint", "fixed_size"),
    ),
)
DRAW_KINDS: Mapping[str, DrawKind] = MappingProxyType({k.name: k for k in (SRS, *_OTHERS, ERROR)})
