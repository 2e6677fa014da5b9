"""Why an attempt at a proof or a closed form ended without one."""

from enum import Enum, auto
from typing import NamedTuple


class Cause(Enum):
    NO_RULE = auto()
    UNSETTLED = auto()  # the normal forms were found, and do not show it
    WORK = auto()
    RANDOM_DIVISOR = auto()
    PREMISE = auto()  # it is proved, but only with premises that were not given


class Obstacle(NamedTuple):
    """`term` names what has no rule, or what is unsettled."""

    cause: Cause
    term: str = ""
    premises: tuple[str, ...] = ()

    def __str__(self) -> str:
        return {
            Cause.NO_RULE: self.term,
            Cause.UNSETTLED: f"{self.term} do not settle it",
            Cause.WORK: "the formulas grew too long when they were multiplied out",
            Cause.RANDOM_DIVISOR: "a denominator is random",
            Cause.PREMISE: f"it is proved only with the premise {' and '.join(self.premises)}",
        }[self.cause]


RANDOM_DIVISOR = Obstacle(Cause.RANDOM_DIVISOR)
TOO_DEEP = Obstacle(Cause.NO_RULE, "rewriting went too deep")


class GaveUp(Exception):
    """The attempt passed its limit of work, or met something that it has no rule for."""

    def __init__(self, why: Obstacle | str) -> None:
        self.obstacle = Obstacle(Cause.NO_RULE, why) if isinstance(why, str) else why
        super().__init__(str(self.obstacle))
