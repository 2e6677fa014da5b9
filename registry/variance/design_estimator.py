"""The unbiased variance estimator of a design, applied to Taylor variables.

    sum(u, s), s a simple random sample  gets  (1 - n / N) * n * var(u, s)

A later stage adds its own form, times the chance of reaching it. An earlier phase's form is
estimated from the last. There is no rule for a stage that is not drawn within each unit of the one
before, or for a phase after a draw of kind any.
"""

from collections.abc import Iterator, Mapping, Sequence

from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import tidy, times, total
from estimata.registry.language.tree import Node, constant, make, variable
from estimata.registry.variance.stages import Sampling, Step
from estimata.registry.variance.taylor_variables import taylor_variables

_ONE = constant(1)


def square(node: Node) -> Node:
    return tidy("integer_power", node, data=2)


def _over(step: Step, body: Node, per: int) -> Node:
    return tidy("sum", body, step.member, data=(step.draw.depth, per))


class Estimation:
    """With `on_data`, a census of one unit adds 0. A proof takes two units as a premise instead."""

    def __init__(
        self,
        root: Node,
        sampling: Sampling,
        *,
        on_data: bool,
        taylor: Mapping[Step, Node] | None = None,
    ) -> None:
        self._sampling, self._on_data, self._per = sampling, on_data, root.depth
        self._taylor = taylor or taylor_variables(root, sampling)
        self.steps: list[Step] = []  # those whose variance enters
        firsts = (s for s in sampling.inside(None) if sampling.reaches(s, self._taylor))
        self.variance = total([term for step in firsts for term in self._stage(step, _ONE)])

    def _stage(self, first: Step, weight: Node) -> Iterator[Node]:
        """Estimated totals bring part of the later stages' variance along. The rest is added."""
        sampling, outer = self._sampling, first.draw.outer
        if outer and first.draw.per < outer.depth and not first.draw.kind.tosses_coins:
            raise FormulaError(
                f"{first.draw.name} is not drawn within each unit of {outer.name}, and only such "
                "a stage has a rule"
            )
        phases = sampling.phases(first, self._taylor)
        self.steps += phases
        own = [self._taylor.get(step, constant(0)) for step in phases]
        yield from self._phases(phases, own, weight)
        for at, step in enumerate(phases) if not first.draw.kind.repeats else ():
            weight = times(weight, step.chance)
            for stage in sampling.inside(step):
                if not stage.draw.is_phase and sampling.reaches(stage, self._taylor):
                    if any(stage.member.data in term.variables for term in own[at + 1 :]):
                        raise FormulaError(
                            f"{stage.draw.name} is used in two phases, for which there is no rule"
                        )
                    yield from self._stage(stage, weight)

    def _phases(self, phases: Sequence[Step], own: Sequence[Node], weight: Node) -> Iterator[Node]:
        """A phase's variable is its own, and the expectation of the later ones."""
        value = constant(0)
        for at in reversed(range(len(phases))):
            value = tidy("+", own[at], value)
            yield from self._of_one(phases[at], phases[at + 1 :], value, weight)
            value = times(phases[at].chance, value) if at else value

    def _of_one(
        self, step: Step, later: Sequence[Step], value: Node, weight: Node
    ) -> Iterator[Node]:
        """Only the last phase has the value, so the quadratic form is estimated from there."""
        last, reach = [step, *later][-1], times(*(each.chance for each in later))
        if step.draw.kind.tosses_coins:
            spread = times(weight, tidy("-", _ONE, step.chance), square(value))
            yield _over(last, tidy("/", spread, reach), self._per)
            return
        if step.draw.kind.is_listed and not later:
            yield self._of_pairs(step, value, weight)
            return
        if step.draw.kind.is_listed or any(each.draw.per < step.draw.per for each in later):
            raise FormulaError(
                f"the phases after {step.draw.name} have a rule only within its strata, and if it "
                "is not of kind any"
            )
        if not step.draw.kind.is_sized:
            raise step.draw.kind.no_rule("its variance")
        expanded, factor = tidy("/", value, reach), times(weight, self._factor(step))
        centre = tidy("/", _over(last, expanded, step.draw.per), step.size)
        factor_of_size = times(factor, step.size)
        spread = times(factor_of_size, square(tidy("-", value, centre)))
        yield _over(last, tidy("/", spread, reach), self._per)
        if any(each.draw.kind.tosses_coins for each in later):
            correction = times(factor_of_size, square(centre))
            yield _over(step, correction, self._per)
            yield tidy("neg", _over(last, tidy("/", correction, reach), self._per))
        if later:
            yield from self._phases(later, [*[constant(0)] * len(later[1:]), expanded], factor)

    def _factor(self, step: Step) -> Node:
        freedom = make("-", step.size, _ONE)
        if not step.draw.kind.takes_subset:
            return make("/", _ONE, freedom)
        if self._on_data or not step.is_fixed:
            freedom = make("+", freedom, make("compare", step.out_of, _ONE, data="=="))
        return make("/", make("-", _ONE, step.chance), freedom)

    def _of_pairs(self, step: Step, value: Node, weight: Node) -> Node:
        """Horvitz and Thompson's form, or with a fixed size that of Sen, Yates and Grundy."""
        joint = joint_of(step, self._sampling)
        check = make("/", covariance(step, joint), joint)
        form = times(value, tidy("other", value))
        if step.draw.fixed_size:
            form = tidy("/", square(tidy("-", value, tidy("other", value))), constant(-2))
        levels = (step.draw.depth, step.draw.per)
        within = tidy("pairs", times(weight, check, form), step.member, data=levels)
        if step.draw.per == self._per:
            return within
        outer = (s.member for s in self._sampling.steps if s.draw is step.draw.outer)
        return tidy("sum", within, times(*outer), data=(step.draw.per, self._per))


def joint_of(step: Step, sampling: Sampling) -> Node:
    if not step.draw.joint:
        raise FormulaError(f'{step.draw.name} has no joint probabilities. Add joint = "pp" to it')
    return variable(sampling.family.variables[step.draw.joint])


def covariance(step: Step, joint: Node) -> Node:
    return make("-", joint, make("*", step.probability, make("other", step.probability)))


def requirements(steps: Sequence[Step]) -> list[str]:
    """What the estimator needs of the design, in the spec's language."""
    found = [f"{s.draw.size} >= 2" for s in steps if s.is_fixed and s.draw.size]
    return found + [f"{step.draw.joint} > 0" for step in steps if step.draw.joint]
