"""The steps of a proof about large samples: each side has the same leading term."""

from estimata.registry.asymptotics.series import is_deviation
from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import Syntax, call, parse
from estimata.registry.language.tree import Node
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.steps.explanation import Explanation, ProofStep
from estimata.symbolic.steps.sightings import sighting

_LONGEST = 420


def explanation(exact: Statement) -> Explanation:
    """`exact` is the statement about leading terms that was proved."""
    family, syntax = exact.setting.family, parse(exact.text)
    assert exact.growth
    drops = "limit" in exact.derives
    rule = "the large-sample value of each sum" if drops else "the moments of the linear term"
    sides, steps = list(syntax.args[:: -1 if ">" in syntax.kind else 1]), []
    for at, node in enumerate((exact.left, exact.right)):
        if (formula := _written(node, exact)) and formula != sides[at]:
            formula = call("limit", formula) if drops else formula
            steps += [ProofStep(sides[at], "==", formula, rule)] * (formula != sides[at])
            sides[at] = formula
    if sides[0] != sides[1] or not steps:
        last = "algebra" if exact.relation == "==" else "the signs of the terms"
        steps.append(ProofStep(sides[0], exact.relation, sides[1], last))
    remark = (
        f"This holds to first order, as {exact.growth.in_words(family, exact.setting.layouts)}."
    )
    remarks = (remark, *filter(None, [sighting(exact, holds=True)]))
    return Explanation(family, (*exact.conditions, *exact.requirements), tuple(steps), remarks)


def _written(node: Node, exact: Statement) -> Syntax | None:
    if is_deviation(node) or not node.variables or node.size > _LONGEST:
        return None
    folder = Folder(exact.unfolder)
    try:
        formula = folder.with_sizes(folder.fold(node))
        exact.unfolder.formula(str(formula))
    except FormulaError:
        return None
    return formula if len(str(formula)) <= _LONGEST else None
