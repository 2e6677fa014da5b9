"""Each kind of draw against each place that needs its whole law."""

import typing
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from estimata.numeric.dataset import from_case
from estimata.numeric.simulation.draws import DesignSampler
from estimata.registry.cases.enumerable import Enumerable
from estimata.registry.cases.outcomes import Lottery
from estimata.registry.errors import EstimataError, NoRule
from estimata.registry.language.draw_kinds import DRAW_KINDS, DrawKind
from estimata.registry.loading.loader import load
from estimata.registry.records.models import DrawRecord
from estimata.registry.unfolding.statement import state
from estimata.registry.unfolding.unfolder import Unfolder
from estimata.symbolic.literal.interpreter import Interpreter
from estimata.symbolic.literal.opinion import opinion
from estimata.symbolic.verdicts.decision import decide
from estimata.symbolic.verdicts.methods import attempt

# A family with that kind, and a statistic whose expectation the books give.
EXAMPLES = {
    "srs": ("textbook.srs", "mean(y, s)", "mean(y, unit)"),
    "poisson": ("textbook.poisson", "sum(y / p, s)", "sum(y, unit)"),
    "replacement": ("textbook.replacement", "mean(y / p, s)", "sum(y, unit)"),
    "points": ("textbook.points", "mean(y, s)", "mean(y, point)"),
    "any": ("textbook.unequal", "sum(y / p, s)", "sum(y, unit)"),
    "error": ("textbook.nested_error", "sum(e**2, unit)", "B * size(unit)"),
}


def test_a_spec_can_name_every_kind():
    named = typing.get_args(DrawRecord.model_fields["kind"].annotation)
    assert {*named, "error"} == DRAW_KINDS.keys()


@pytest.mark.parametrize("kind", DRAW_KINDS)
def test_the_moments_the_outcomes_and_the_interpreter_agree(kind):
    name, statistic, mean = EXAMPLES[kind]
    family = load().families[name]
    assert DRAW_KINDS[kind] in {d.kind for d in (*family.draws.values(), *family.errors.values())}
    assert decide(state(family, f"expect({statistic}) == {mean}")).verdict == "proved"
    assert decide(state(family, f"expect({statistic}) == 2 * {mean}")).verdict == "refuted"


@pytest.mark.parametrize("kind", [name for name, own in DRAW_KINDS.items() if not own.is_error])
def test_the_derived_variance_is_unbiased(kind):
    name, statistic, _ = EXAMPLES[kind]
    text = f"expect(estimated_variance({statistic})) == variance_of({statistic})"
    premises = ["pp > 0"] * DRAW_KINDS[kind].is_listed
    assert decide(state(load().families[name], text, require=premises)).verdict == "proved"


def test_a_new_mechanism_is_refused_everywhere():
    known, kind = (
        load().families["textbook.srs"],
        DrawKind("systematic", "steps", "every k-th {}", "every k-th"),
    )
    family = replace(known, draws={"s": replace(known.draws["s"], kind=kind)})
    case, text = Enumerable(state(known, "0 == 0").setting, 0).case(), "expect(size(s)) == n"
    with pytest.raises(NoRule, match="systematic"):
        list(Lottery(kind, [[0]], 1, [Fraction(1)]).choices())
    with pytest.raises(NoRule, match="systematic"):
        opinion(Interpreter(family, case), text, ())
    with pytest.raises(EstimataError, match="systematic"):
        Unfolder(family).formula("estimated_variance(sum(y, s))")
    with pytest.raises(NoRule, match="systematic"):
        sampler = DesignSampler(from_case(case), ["all"], [], False)
        sampler.draw(np.random.default_rng(0), 1, Unfolder(family))
    assert "systematic" in str(attempt(state(family, text)).obstacle)
