"""`check`, `derive`, `assess`, `compare` and `verify`: verdicts on formulas and on the spec."""

from collections.abc import Callable, Sequence
from functools import partial

from estimata.arguments import checked
from estimata.assessment.answers import assessments
from estimata.assessment.derivation import Derivation, derivation
from estimata.assessment.questions import Assessment
from estimata.progress import tracked
from estimata.registry.errors import InputError, suggest, warn
from estimata.registry.language.syntax import parse
from estimata.registry.loading.joint_designs import different_designs
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.catalogue import Estimator, Family, Names, Registry, names_given
from estimata.registry.unfolding.statement import family_for
from estimata.verification.comparison import Comparison, compared
from estimata.verification.kept import keep_verdicts
from estimata.verification.results import Result, checked_text, judged, settle
from estimata.verification.scope import NotRun, not_run, untied_parts
from estimata.verification.workers import assessed


def _seconds(time_limit: float | None) -> float | None:
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"--time-limit must be a number of seconds, not {time_limit!r}.")
    return time_limit


def _of_one_family(registry: Registry, ids: Sequence[str]) -> None:
    for other in ids:
        if registry.family_of(other) is not registry.family_of(ids[0]):
            raise InputError(different_designs(registry, ids[0], other))


def _family(registry: Registry, text: str, name: str | None, assume: Sequence[str] = ()) -> Family:
    syntax = parse(text)
    heads = (own.rpartition(".")[0].removesuffix(".printed") for own in syntax.names())
    ids = [head for head in heads if head in registry.entries]
    _of_one_family(registry, ids)
    chosen = registry.families.find(name) if name else family_for(registry, syntax, assume)
    if ids and (own := registry.family_of(ids[0])) is not chosen and name:
        raise InputError(f"{ids[0]} is of the family {own.name}, not {name}. Leave out --family.")
    return chosen


@checked
def check(
    text: str,
    *,
    assume: Names = None,
    drop: Names = None,
    require: Names = None,
    family: str | None = None,
    time_limit: float | None = None,
    spec: Spec = None,
) -> Result:
    """The verdict on `LHS == RHS`, `<=` or `<`, wherever both sides are defined.

    The family's standing conditions hold unless they are dropped, and so do the conditions of
    validity of the entries that the statement names. After `time_limit` seconds it is undecided.
    """
    registry, assumed = load(spec), names_given(assume)
    chosen = _family(registry, text, family, assumed)
    conditions = (assumed, names_given(drop), names_given(require))
    return checked_text(chosen, text, conditions, partial(judged, seconds=_seconds(time_limit)))


@checked
def derive(
    text: str, *, family: str | None = None, require: Names = None, spec: Spec = None
) -> Derivation:
    """A formula without its expectations, variances and covariances, proved equal to it."""
    return derivation(_family(load(spec), text, family), text, names_given(require))


@checked
def assess(id: str, *, require: Names = None, spec: Spec = None) -> list[Assessment]:
    """Whether an entry's estimate is unbiased for its target, and each of its variances too."""
    family = load(spec).family_of(id)
    return list(assessments(family, family.entries[id], names_given(require)))


@checked
def compare(first: str, second: str, *, assume: Names = None, spec: Spec = None) -> Comparison:
    """Whether two entries are the same, and how their true variances differ.

    `ID.printed` is an entry too.
    """
    registry = load(spec)
    ids = [name.removesuffix(".printed") for name in (first, second)]
    _of_one_family(registry, ids)
    return compared(registry.family_of(ids[0]), first, second, names_given(assume))


class Verification(list[Result]):
    """The results, and what they leave out. `untied` has the parts by their entries."""

    def __init__(self) -> None:
        super().__init__()
        self.not_run: list[NotRun] = []
        self.untied: dict[str, list[str]] = {}
        self.assessments: list[Assessment] = []


@checked
def verify(
    *,
    family: Names = None,
    claim: str | None = None,
    properties: bool = False,
    time_limit: float | None = None,
    progress: bool = False,
    spec: Spec = None,
) -> Verification:
    """Settle every claim, assess every entry with a target, and with `properties` run the grid.

    `claim` keeps those whose id or statement contains that text. It proves everything afresh,
    and leaves its verdicts in the cache for `document` and `audit`.
    """
    seconds, results, known = _seconds(time_limit), Verification(), []
    registry, targeted = load(spec), list[Estimator]()
    jobs: list[Callable[[], Result | list[Assessment]]] = []

    def wanted(*texts: str) -> bool:
        known.append(texts[0])
        return not claim or any(claim in text for text in texts)

    for chosen in registry.select(family):
        records = [*chosen.claims.values(), *(chosen.properties.values() if properties else ())]
        skipped = {r.id: why for r in records if (why := not_run(chosen, r))}
        results.not_run += [
            skipped[r.id] for r in records if r.id in skipped and wanted(r.id, r.statement)
        ]
        claims = (c for c in chosen.claims.values() if wanted(c.id, c.statement))
        jobs += [partial(settle, chosen, c, seconds) for c in claims if c.id not in skipped]
        if properties:
            from estimata.verification.properties import checks_of

            jobs += [own.result for own in checks_of(chosen) if wanted(own.id, own.statement)]
        targeted += [e for e in chosen.defined() if e.target and wanted(e.id)]
        for entry, part in untied_parts(chosen, skipped):
            own = chosen.entries[entry]
            if wanted(entry) and not (own.target and part in own.assessed_parts):
                results.untied.setdefault(entry, []).append(part)
        for entry in (name for name, place in chosen.entries.places.items() if place.is_users):
            if loose := [
                p
                for p in results.untied.get(entry, ())
                if p in chosen.entries[entry].record.by_part
            ]:
                warn(f"no claim ties the {' or the '.join(loose)} of {entry} to anything else.")
    if not (jobs or targeted or results.not_run or results.untied):
        raise InputError(f"no claim matches {claim!r}. {suggest(claim or '', known)}")
    for skip in results.not_run:
        warn(str(skip))
    jobs += [partial(next, assessed(registry, targeted, seconds))] * len(targeted)
    for found in (job() for job in tracked(jobs, "Verifying", len(jobs), progress)):
        if isinstance(found, Result):
            results.append(found)
        else:
            results.assessments += found
    if not claim:
        keep_verdicts(registry, registry.select(family), results, results.assessments)
    return results
