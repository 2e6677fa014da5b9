"""Statements about large samples, in which terms cancel, and the rules against the witness."""

import tempfile
from pathlib import Path

import estimata
from estimata.assessment.answers import assessments
from estimata.assessment.questions import Question
from estimata.registry.errors import InternalError
from estimata.registry.language.shapes import SCALAR
from estimata.registry.loading.loader import load
from estimata.symbolic.verdicts.decision import Reason, decide

# Each keeps or nearly keeps the leading term of {t}, while {n} grows.
DISGUISES = (
    *(
        "{t}",
        "{t}",
        "({t} + {n} - {n})",
        "({n} * {t} - ({n} - 1) * {t})",
        "({t} * {n} / ({n} - 1))",
    ),
    *(
        "({n} * {t} - ({n} - 2) * {t})",
        "({t} + 1)",
        "({t} * (1 + 1 / {n}))",
        "({t} + {n} - ({n} - 1))",
    ),
    *(
        "({t} * (sqrt({n}**2 + 2 * {n}) - {n}))",
        "({t} * {n} * (exp(1 / {n}) - 1))",
        "({t} + 1 / {n})",
    ),
    *("({t} * {n} * log(1 + 2 / {n}))", "({t} * (({n} + 1)**2 - {n}**2) / (2 * {n}))"),
    *("({t} * ({n} >= 30))", "({t} * max({n} - 5, 1) / {n})", "({t} * {n}**2 / ({n}**2 - {n}))"),
)
OF_LIMITS = (
    *("limit({d}) == limit({t})", "limit({d}) == limit({e})", "limit({d}) <= limit({e})"),
    *(
        "limit({d} - {t}) == 0",
        "limit({n} * ({d} - {t})) == limit({t})",
        "limit({t}) == limit({u})",
    ),
    *("limit({t} - {m}) == 0", "limit({n} * ({t} - {m})**2) == 0", "limit({d}) == limit({m})"),
    *("limit(({t} - {m}) / {m}) == 0", "limit({n} * ({t} - {m})**2) >= 0", "limit({t} / {n}) == 0"),
)
OF_VARIANCES = (
    "limit({v}) == limit(first_order_variance({t}))",
    "limit({v}) >= limit(first_order_variance({t}))",
    "limit(first_order_variance({d})) == limit(first_order_variance({t}))",
    "limit(first_order_variance({t} + {u})) >= limit(first_order_variance({t}))",
    "limit(first_order_variance({t})) == 0",
    "limit({n} * ({m} - first_order_mean({u}))) == 0",
)
ENTRY = """format = 2
family = "{family}"
[[entry]]
id = "fuzzed.entry"
target = "{target}"
estimate = "{estimate}"
variance = "{variance}"
source.derived = "chance"
"""
WORK = 100_000
NAMES = """srs stratified cluster two_stage poisson unequal replacement points double
double_stratified prediction"""


class Limits:
    """A grammar, for the family that `families` gives under its name."""

    def __init__(self, family, families):
        self.family, self._families = family, families

    def _statistic(self, draw, height=1):
        family = self._families()[self.family]
        if height and draw.random() < 0.45:
            first, second = (self._statistic(draw, 0) for _ in range(2))
            forms = ("({0} / {1})", "({0} * {1})", "({0} - {1})", "({0})**2", "sqrt(1 + ({0})**2)")
            return draw.choice(forms).format(first, second)
        own = draw.choice([*family.draws.values(), [*family.draws.values()][-1]])
        values = (v for v in family.variables.values() if v.shape == SCALAR and v.kind == "value")
        names = [v.name for v in values if v.depth == own.depth and v.name[0] != "_"]
        names = names or [f"sum(y, {family.levels[-1]}, per={family.levels[own.depth - 1]})"]
        body = draw.choice(["{0}", "{0}", "{0} * {1}", "({0} + 1)", "({0} > 0)"])
        body = body.format(draw.choice([*names, *["y"] * ("y" in names)]), draw.choice(names))
        if own.joint and draw.random() < 0.25:
            weight = f"{own.joint} {draw.choice('+-')} {own.parameter} * other({own.parameter})"
            return f"pairs(({weight}) * {body}, {draw.choice([own.name, family.levels[-1]])})"
        if (kind := draw.random()) < 0.1:
            return f"pairs(abs({body} - other({body})), {own.name})"
        if kind < 0.3 and "t" in family.variables:
            return f"solve(mean(t**3 + t * (1 + {body}**2) - y, {own.name}), t)"
        return f"{draw.choice(['sum', 'mean', 'mean', 'var'])}({body}, {own.name})"

    def _terms(self, draw):
        family = self._families()[self.family]
        n = f"size({family.design.grows or next(iter(family.draws))})"
        t, u = self._statistic(draw), self._statistic(draw)
        d, e, v = (
            draw.choice(DISGUISES).format(t=own, n=n) for own in (t, t, f"estimated_variance({t})")
        )
        return {"n": n, "t": t, "u": u, "d": d, "e": e, "v": v, "m": f"first_order_mean({t})"}

    def statement(self, draw):
        forms = OF_VARIANCES if draw.random() < 0.35 else OF_LIMITS
        return draw.choice(forms).format(**self._terms(draw)), []

    def entry(self, draw):
        terms = self._terms(draw)
        target = f"limit({terms['t']})"
        return ENTRY.format(
            family=self.family, target=target, estimate=terms["d"], variance=terms["v"]
        )


def designs(families):
    return [
        Limits(name, families)
        for name in (
            *map("textbook.{}".format, NAMES.split()),
            "fuzz_strata",
            "textbook.dual_frame",
        )
    ]


def compare(statement):
    """What the rules say by themselves, or what the witness contradicts."""
    try:
        alone = decide(statement, literally=False, confirms=False, work=WORK)
        if alone.verdict in ("proved", "tested"):
            holds = alone.opinion.holds()
            return (
                "wrong: held, and false" if holds is False else alone.verdict if holds else "unread"
            )
        if alone.verdict == "undecided":
            return "undecided"
        both = decide(statement, work=WORK)
    except InternalError as error:
        return f"wrong: {error}"
    if both.reason is Reason.UNCONFIRMED:
        return "wrong: failed, and true" if both.opinion.agrees else "unread"
    return both.verdict


def assessed(text):
    """The answers on an entry. `assess` asks the witness, and raises if they disagree."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "entry.toml").write_text(text)
        Path(folder, "design.toml").write_text(
            Path(__file__).with_name("sequences.toml").read_text()
        )
        try:
            family = load(folder).family_of("fuzzed.entry")
            items = assessments(family, family.entries["fuzzed.entry"], (), asking=Question)
            return [item.answer for item in items]
        except InternalError as error:
            return [f"wrong: {error}"]
        except estimata.EstimataError:
            return []
