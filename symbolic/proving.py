"""One entry to both provers: that of algebra, and the calculus of expectations."""

from collections.abc import Sequence
from typing import NamedTuple

from estimata.registry.cases.exact import Exact
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.calculus import closing
from estimata.symbolic.prover.prove import prove
from estimata.symbolic.search import enumerates


class Outcome(NamedTuple):
    """Has either the method of a proof, or the obstacle to one."""

    method: str
    obstacle: str = ""


def attempt(statement: Statement, seconds: float, cases: Sequence[Exact] = ()) -> Outcome:
    obstacle = ""
    if enumerates(statement) and statement.left is not statement.right:
        if not (obstacle := closing.obstacle(statement, seconds, cases)):
            return Outcome(closing.METHOD)
        seconds /= 4
    proof, plain = prove(statement, seconds, cases)
    return Outcome(proof.method) if proof else Outcome("", obstacle or plain)
