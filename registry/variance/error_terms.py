"""What declared errors add to the variance estimator of a design.

    sum(a * (y + e), s)  gets  sum(p * a**2 * variance of e, s),  where p is a unit's chance

The design's estimator sees the errors in the spread of the values, less the part that its
finite-population correction removes. That part is added, to first order. Points never coincide, so
nothing is removed there. There is no rule for an error that two separate draws share.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from estimata.registry.errors import FormulaError
from estimata.registry.language.derivative import derivative
from estimata.registry.language.rewrite import substitute, tidy, times, total
from estimata.registry.language.tree import Node, Variable, constant, is_constant, make, variable
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw
from estimata.registry.variance.stages import Sampling, Step

Naming = Callable[[str], Node]


def error_terms(
    root: Node, sampling: Sampling, named: Naming, modelled: Naming, errors: Iterable[Draw]
) -> Iterator[Node]:
    """As `named`, a symbol may be an observed value; `modelled` gives its formula."""
    for error in errors:
        steps = [step for step in sampling.used(root) if step.draw.depth <= error.depth]
        chain = [s for s in sampling.steps if steps and s.draw in steps[-1].draw.chain]
        if any(step.draw.kind.continuous for step in chain):
            continue
        if is_constant(rate := _rate(root, error, sampling.family, modelled), 0):
            continue
        if not set(steps) <= set(chain):
            raise FormulaError(f"two draws share the error {error.name}, which has no rule")
        mean, chance = _over_draws(rate, chain, sampling)
        spread = times(tidy("integer_power", mean, data=2), named(error.parameter))
        members = chain[-1].member if chain else constant(1)
        own = tidy("/", spread, chance)
        if error.depth <= root.depth:
            yield own
        else:
            yield tidy("sum", own, members, data=(error.depth, root.depth))


def _rate(root: Node, error: Draw, family: Family, modelled: Naming) -> Node:
    """For each unit of the error's level, how fast the statistic changes with it."""
    own, step = variable(error.symbol), variable(Variable("_shift", depth=error.depth))
    moved = {own: make("+", own, step)}
    for name in family.design.model:
        observed, formula = variable(family.variables[name]), modelled(name)
        if observed.data in root.variables and error.symbol in formula.variables:
            rest = substitute(formula, {own: constant(0)})
            moved[observed] = make("+", observed, make("-", substitute(formula, {own: step}), rest))
    if step.data not in (shifted := substitute(root, moved)).variables:
        return constant(0)
    if shifted.depth:
        if any(
            n.operator.sums and n.data[1] < root.depth and step.data in n.variables
            for n in shifted.walk()
        ):
            raise FormulaError(f"the units share estimates with the error {error.name}")
        shifted = make("sum", shifted, constant(1), data=(root.depth, 0))
    return substitute(derivative(shifted, step), {step: constant(0)})


def _over_draws(rate: Node, chain: list[Step], sampling: Sampling) -> tuple[Node, Node]:
    """The rate's mean over the draws, and the chance of being in the last of them."""
    if not chain:
        return rate, constant(1)

    def within(count: int) -> Node:
        found = rate
        for at, step in enumerate(chain):
            found = sampling.marked(found, {step: int(at < count)})
        return found

    chance, terms, less = constant(1), [within(0)], partial(tidy, "-")
    for at, step in enumerate(chain):
        chance = times(chance, step.chance, *[step.size] * step.draw.kind.repeats)
        terms.append(times(chance, less(within(at + 1), within(at))))
    return total(terms), chance
