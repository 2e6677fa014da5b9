"""An entry's Taylor variables and the variance that follows from them, as formulas to print."""

from typing import NamedTuple

from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.rewrite import total
from estimata.registry.language.shapes import ONE
from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.language.tree import Node, Variable, variable
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.derived_functions import sampling_of
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import under
from estimata.registry.unfolding.unfolder import Unfolder
from estimata.registry.variance.design_estimator import Estimation
from estimata.registry.variance.error_terms import error_terms
from estimata.registry.variance.jackknife import independent_draw
from estimata.registry.variance.taylor_variables import taylor_variables


class Linearised(NamedTuple):
    """`variance` is written in the names of the Taylor variables."""

    taylor: dict[str, Syntax]
    variance: Syntax


def linearised(family: Family, entry: Estimator) -> Linearised:
    """Raises FormulaError if the estimate or the design has none."""
    unfold = Unfolder(family)
    root, folder, cancel = unfold.part(entry, "estimate"), Folder(unfold), Canceller()
    labels = {
        node: label
        for node, label in folder.label_calls().items()
        if "." not in label.text and node.shape.cols == (ONE,)
    }
    labels |= {unfold.formula(name, entry): Syntax("name", name) for name in entry.lets}
    # What has a name stays one factor.
    for node in (node for node in root.walk() if node in labels and node.args):
        cancel.kept[node] = own = Canceller(kept=cancel.kept)(node)
        cancel.kept[own] = own
        folder.add({own: labels[node], node: labels[node]})

    def written(node: Node) -> Syntax:
        return folder.with_sizes(folder.fold(cancel(node)))

    if rule := family.design.linearisation:
        slope = written(unfold.formula(f"derivative(estimate, {rule.by})", entry))
        return Linearised({"u": slope}, parse(rule.variance.replace("{u}", "u")))
    sampling = sampling_of(unfold)
    single = "one-row-per-group" in under(family, entry.asked_of("estimate")[0])[1].layouts
    found = taylor_variables(cancel(root), sampling, len(family.levels) * single)
    symbols = {s: Variable(f"u_{s.draw.name}", depth=s.draw.depth) for s in found}
    taylor = {symbols[step].name: written(node) for step, node in found.items()}
    first = independent_draw(sampling)
    if first and first.draw.is_observed and found:
        (largest, leading), *others = ((step.draw.name, u.name) for step, u in symbols.items())
        terms = " + ".join([leading, *(f"{draw} * {u}" for draw, u in others)])
        return Linearised(taylor, parse(f"sum(({terms})**2, {largest})"))
    standing = {step: variable(symbol) for step, symbol in symbols.items()}
    variance = Estimation(root, sampling, on_data=False, taylor=standing).variance
    variance = total(
        [
            variance,
            *error_terms(root, sampling, unfold.formula, unfold.formula, unfold.errors_of(entry)),
        ]
    )
    return Linearised(taylor, folder.with_sizes(folder.fold(Canceller(from_sums=True)(variance))))
