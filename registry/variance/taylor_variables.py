"""Taylor variables: derivatives of a statistic by the number of times that a unit counts.

    R = sum(y, s) / sum(x, s)  has the variable  u = (y - R * x) / sum(x, s)

To first order R then varies as sum(u, s) does. In a sum over pairs, both units count. There is none
for a maximum, a quantile, or where a unit is compared with an estimate, since the formula jumps.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial

from estimata.registry.errors import FormulaError
from estimata.registry.language.derivative import derivative
from estimata.registry.language.rewrite import substitute, tidy
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import WHOLE, Node, Variable, constant, make, variable
from estimata.registry.memo import per_thread
from estimata.registry.variance.stages import Sampling, Step


def multiplicity(depth: int) -> Node:
    return variable(Variable("_multiplicity", depth=depth))


def _weighted(node: Node, args: tuple[Node, ...], weight: Node) -> Node:
    if node.op == "quantile":
        raise FormulaError(
            "a quantile jumps from unit to unit, and copies of a population have no density, so it "
            "has no Taylor variable. Woodruff's interval needs none, and simulation can judge it"
        )
    if node.op == "double_sum" or any(n.op == "variable" and n.paired for n in args[0].walk()):
        raise FormulaError("a sum with a value of each pair has no Taylor variable")
    second = make("other", weight)
    factor = {"sum": weight, "partners": second, "pairs": make("*", weight, second)}[node.op]
    return make(node.op, tidy("*", factor, args[0]), args[1], data=node.data)


def multiplied(
    root: Node, depth: int, counts: Callable[[Node], bool], roots: dict[Node, Node]
) -> Node:
    """With a multiplicity for each unit of a level, in the sums that `counts` accepts.

    `roots` gets each changed equation, with the one that it came from.
    """
    weight = multiplicity(depth)

    @cache
    def visit(node: Node) -> Node:
        if node.op == "solve":
            roots[own := make(node.op, visit(node.args[0]), node.args[1], data=node.data)] = node
            return own
        if not node.args or node.operator.binds:
            if node.operator.binds == "symbol" and any(map(counts, node.walk())):
                raise FormulaError(f"{node.op} has no Taylor variable")
            return node
        args = tuple(map(visit, node.args))
        if counts(node):
            return _weighted(node, args, weight)
        if args == node.args:
            return node
        if node.op == "compare":
            if node.depth >= depth:
                raise FormulaError(
                    "a unit is compared with an estimate, so the formula jumps, and has no Taylor "
                    "variable"
                )
            return node
        if node.op == "max" or (node.op, node.data) == ("function", "abs"):
            first, second = args if args[1:] else (args[0], make("neg", args[0]))
            larger = make("compare", node.args[0], [*node.args, constant(0)][1], data=">=")
            return make("+", second, make("*", larger, make("-", first, second)))
        return make(node.op, *args, data=node.data)

    return visit(root)


def slope(root: Node, depth: int, counts: Callable[[Node], bool]) -> Node:
    if root.shape != SCALAR:
        raise FormulaError("only a scalar has a Taylor variable")
    if root.depth and any(counts(node) and node.data[1] < root.depth for node in root.walk()):
        raise FormulaError("a value for each unit has a Taylor variable only from its own sample")
    weight = multiplicity(depth)
    root = make("sum", root, constant(1), data=(root.depth, WHOLE)) if root.depth else root
    ones = {weight: constant(1)}
    return substitute(derivative(multiplied(root, depth, counts, ones), weight), ones)


@per_thread(256)
def taylor_variables(
    root: Node, sampling: Sampling, rows: int = 0, steps: tuple[Step, ...] | None = None
) -> Mapping[Step, Node]:
    """For each draw, the variable of its members. Its sum over them is that draw's linear term.

    The variable of a stage is part of that of the stage before, which has the estimated totals.
    `rows` is the innermost level, where each drawn unit holds one of its units. With `steps`, only
    theirs are found.
    """
    root, found = sampling.by_samples(root), {}
    if any(step.draw.per < root.depth for step in sampling.inside(None)):
        raise FormulaError("a value for each unit has a Taylor variable only if those are strata")
    for step in (step for step in sampling.used(root) if steps is None or step in steps):

        def counts(node: Node, step: Step = step) -> bool:
            plain = node.args == (constant(1), step.member) and node.data[0] == step.draw.depth
            fixed = plain and step.is_fixed and node.depth <= step.draw.per
            return step in sampling.owners(node) and not (fixed and node.op == "sum")

        found[step] = of_members(slope(root, rows or step.draw.depth, counts), step, sampling)
    return _with_steering(found, sampling, root.depth)


def _with_steering(found: dict[Step, Node], sampling: Sampling, per: int) -> dict[Step, Node]:
    """A unit of an earlier phase also acts through the chances that it gives a later one."""
    reached = dict(found)  # what a member adds, with the expectation of the later phases
    for step in (step for step in reversed(sampling.steps) if step.draw.is_phase):
        if step not in reached:
            continue
        depth, value = step.draw.depth, reached[step]
        held = variable(Variable("_held", depth=depth))
        expected = make("sum", make("*", step.chance, held), step.member, data=(depth, per))
        for earlier in sampling.used(step.chance) if not step.draw.is_observed else ():
            own = slope(expected, depth, partial(_is_over, earlier, sampling))
            own = substitute(
                of_members(own, earlier, sampling), {held: make("/", value, step.chance)}
            )
            for totals in (found, reached):
                totals[earlier] = tidy("+", totals.get(earlier, constant(0)), own)
        (outer,) = (each for each in sampling.steps if each.draw is step.draw.outer)
        reached[outer] = tidy("+", reached.get(outer, constant(0)), tidy("*", step.chance, value))
    return {step: found[step] for step in sampling.steps if step in found}


def _is_over(step: Step, sampling: Sampling, node: Node) -> bool:
    return step in sampling.owners(node)


def of_members(term: Node, step: Step, sampling: Sampling) -> Node:
    phases = (s for s in sampling.steps if s.draw in step.draw.chain)
    return sampling.marked(term, {s: 1 for s in phases if s.draw.depth == step.draw.depth})
