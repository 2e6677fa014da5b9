"""The steps of a proof by the calculus of expectations: the closed form of each side."""

from estimata.registry.language.syntax import parse
from estimata.registry.language.tree import has_expectation
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.expectation.closed_forms import closed_form
from estimata.symbolic.steps.explanation import Explanation, ProofStep

_LONGEST = 900
BY_MOMENTS = "the chances with which the design draws one unit, two units and so on"


def explanation(statement: Statement) -> Explanation:
    syntax = parse(statement.text)
    sides, steps, remarks = list(syntax.args[:: -1 if ">" in syntax.kind else 1]), [], []
    for at, node in enumerate((statement.left, statement.right)):
        if not has_expectation(node):
            continue
        try:
            formula, needed, _ = closed_form(statement.setting, node, statement.premises)
        except GaveUp:
            remarks.append(f"{sides[at]} has terms without a closed form, which cancel.")
            continue
        if len(str(formula)) > _LONGEST:
            remarks.append(f"The closed form of {sides[at]} is too long to print.")
            continue
        steps.append(ProofStep(sides[at], "==", formula, BY_MOMENTS))
        remarks += [f"The form of {sides[at]} is that for {' and '.join(needed)}."] * bool(needed)
        sides[at] = formula
    if sides[0] != sides[1]:
        rule = "algebra" if statement.relation == "==" else "the signs of the terms"
        steps.append(ProofStep(sides[0], statement.relation, sides[1], rule))
    premises = (*statement.conditions, *statement.requirements)
    return Explanation(statement.setting.family, premises, tuple(steps), tuple(remarks))
