"""The choice of which variance stands in an entry's part `variance`."""

from collections.abc import Sequence

from estimata.registry.errors import FormulaError, InputError, suggest
from estimata.registry.language.syntax import VARIANCE_KINDS, VARIANCES, derived_by
from estimata.registry.language.tree import constant
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.unfolder import SINGLE_ROWS, Unfolder

KINDS = ("published", *VARIANCES)


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise InputError(f"--variance has no kind {kind!r}. {suggest(kind, KINDS)}")


def published_part(entry: Estimator) -> str:
    return "published_variance" if "published_variance" in entry.parts else "variance"


def best_kind(family: Family) -> str:
    first, *others = (draw for draw in family.draws.values() if draw.outer is None)
    return "corrected" if first.kind.repeats and not (first.per or others) else "linearised"


def with_variance(
    unfold: Unfolder, entries: Sequence[Estimator], kind: str, *, single_rows: bool = False
) -> Unfolder:
    """Refuses a kind that the design does not have for one of the entries."""
    if "variance" in unfold.replaced:
        raise InputError("a variant already sets the variance. Leave out it, or --variance.")
    if kind == "published":
        return _published(unfold, entries)
    if f"{kind}_variance" in unfold.family.names:
        raise InputError(f"the family's own {kind}_variance hides that of --variance. Rename it.")
    unfold = unfold.with_replacements({"variance": f"{kind}_variance(estimate)"})
    unfold = unfold.with_values({SINGLE_ROWS: constant(1)}) if single_rows else unfold
    for entry in entries:
        try:
            unfold.part(entry, "variance")
        except FormulaError as error:
            raise InputError(
                f"{entry.id} has no {kind} variance: {error.reason}. Else leave out --variance."
            ) from None
    return unfold


def _published(unfold: Unfolder, entries: Sequence[Estimator]) -> Unfolder:
    for entry in (entry for entry in entries if entry.derives_variance):
        raise InputError(
            f"{entry.id} has no published variance, only the design's. Leave out --variance."
        )
    parts = {published_part(entry) for entry in entries if "variance" in entry.parts}
    if len(parts) > 1:
        raise InputError("only some of these entries have a published variance. Choose an --entry.")
    return unfold if parts <= {"variance"} else unfold.with_replacements({"variance": parts.pop()})


def derived_requirements(unfold: Unfolder, entry: Estimator) -> list[str]:
    """What the design must be like, for the variance that was chosen or that it gives."""
    chosen = derived_by(unfold.replaced.get("variance", "")) in VARIANCE_KINDS
    by_draws = unfold.family.is_declared and not unfold.family.design.linearisation
    if not (by_draws and (chosen or entry.derives_variance)):
        return []
    names = {symbol.name for symbol in unfold.part(entry, "variance").variables}
    draws = [d for d in unfold.family.draws.values() if d.name in names and d.size in names]
    return [
        f"{draw.size} >= 2"
        for draw in draws
        if not any(d.repeats for d in draw.chain[1:] if not draw.is_phase)
    ]
