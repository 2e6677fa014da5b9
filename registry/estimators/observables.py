"""What a sample observes, and what its data must supply because only the population has it."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from estimata.registry.language.definedness import drawn_in, runs_over
from estimata.registry.language.tree import Node, Variable, factors, is_constant, sides, variable
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.dependencies import dependencies
from estimata.registry.unfolding.unfolder import Unfolder, unfolder

COMPLEMENT = "1 - "


class Observing(NamedTuple):
    """`unfold` stops at what data give. `sources` has the name in the spec of each such symbol."""

    unfold: Unfolder
    sources: Mapping[Variable, str]


@lru_cache(maxsize=64)
def known_sets(family: Family) -> dict[str, frozenset[str]]:
    """For each symbol that is observed in part, the marks that a unit needs for it."""
    records = ((name, getattr(own, "known_on", "")) for name, own in family.names.items())
    return {
        name: frozenset(_marks(unfolder(family).formula(text), implied=False))
        for name, text in records
        if text and family.is_declared
    }


@lru_cache(maxsize=64)
def first_phases(family: Family) -> list[Draw]:
    """The draws whose members are the units of a data file.

    A draw keeps no unit from it if those left out are observed too, as controls or a register are.
    """
    known = known_sets(family).values()
    whole = {
        draw.depth
        for draw in family.draws.values()
        if not draw.is_phase
        and not draw.frame
        and any(own - {*draw.symbol.inside} == {COMPLEMENT + draw.name} for own in known)
    }
    listed = (getattr(own, "known_on", "") for own in family.names.values())
    everyone = max((family.depths.get(name, 0) for name in listed if family.is_declared), default=0)
    firsts = (draw for draw in family.draws.values() if not draw.is_phase)
    return [draw for draw in firsts if draw.depth > everyone and draw.depth not in whole]


def is_marked(draw: Draw, family: Family) -> bool:
    """Whether a file has rows outside it, so that a column must mark its members."""
    return [own for own in first_phases(family) if own.depth == draw.depth] != [draw]


def unobserved(root: Node, family: Family) -> Iterator[Node]:
    """The sums over units that the sample may lack, the errors and the expectations."""
    phases = first_phases(family)
    for node in root.walk():
        if node.op == "expect" or (node.op == "variable" and node.data.kind == "error"):
            yield node
        elif node.operator.sums:
            crossed = {d.depth for d in phases if node.data[1] < d.depth <= node.data[0]}
            if crossed - {draw.depth for draw in phases if runs_over(node, draw.symbol)}:
                yield node


def outside_known(root: Node, family: Family) -> Iterator[tuple[str, str]]:
    """The symbols that it needs where they are not observed, each with where they are."""
    known = known_sets(family)
    for symbol, samples in sorted(needed_on(root, by_factors=True), key=lambda own: own[0].name):
        if not known.get(symbol.name, samples) <= samples:
            yield symbol.name, getattr(family.names[symbol.name], "known_on", "")


def _marks(node: Node, *, implied: bool = True) -> Iterator[str]:
    """The samples and indicators among its factors, and as `1 - s` those whose complement is."""
    for factor in factors(node):
        if factor.op in ("/", "neg"):
            yield from _marks(factor.args[0], implied=implied)
        is_complement = factor.op == "-" and is_constant(factor.args[0], 1)
        own = factor.args[1] if is_complement else factor
        if own.op == "variable" and own.data.is_indicator and own.data.kind in ("sample", "value"):
            yield COMPLEMENT * is_complement + own.data.name
            yield from own.data.inside if implied and not is_complement else ()


def needed_on(root: Node, *, by_factors: bool = False) -> set[tuple[Variable, frozenset[str]]]:
    """Each symbol, with the samples in all of which a unit must be for its value to matter.

    With `by_factors`, a value that is multiplied by 0 does not matter, though it must be a number.
    """
    found, seen, pending = set(), set(), [(root, frozenset[str]())]
    while pending:
        if (pair := pending.pop()) in seen:
            continue
        seen.add(pair)
        node, inside = pair
        if node.op == "variable" and node.data in root.variables:
            found.add((node.data, inside))
        if node.op == "partners":
            shared = frozenset(name for name in inside if _depth(root, name) <= node.data[1])
            partner = shared.union(drawn_in(node.args[1]), _marks(node.args[1]))
            pending += [(term, partner if own else inside) for term, own in sides(node.args[0])]
            pending += [(variable(v), partner) for v in node.variables if v.kind == "pairs"]
            pending.append((node.args[1], shared))
            continue
        for at, arg in enumerate(node.args):
            lazy = node.operator.lazy and at < len(node.args) - 1
            # A value that is shared by several units is needed for all units below it.
            kept = inside if arg.depth else frozenset()
            if node.operator.sums:
                kept = frozenset(name for name in inside if _depth(root, name) <= node.depth)
            is_factor = not node.paired and (node.op == "*" or (node.op == "/" and at == 1))
            if arg.depth and (lazy or (by_factors and is_factor)):
                kept = kept.union(_marks(node.args[-1 if lazy else 1 - at]))
            pending.append((arg, kept | drawn_in(node.args[-1]) if lazy else kept))
    return found


@lru_cache(maxsize=1024)
def _depth(root: Node, sample: str) -> int:
    return next((v.depth for v in root.variables if v.name == sample.removeprefix(COMPLEMENT)), 0)


@lru_cache(maxsize=64)
def observing(family: Family, replaced: tuple[tuple[str, str], ...] = ()) -> Observing:
    observed = {name: variable(family.variables[name]) for name in family.design.model}
    supplied: dict[Node, Node] = {}
    sources: dict[Variable, str] = {}

    def renewed() -> Unfolder:
        return Unfolder(family, dict(replaced), observed, supplied=dict(supplied))

    unfold = renewed()
    counted = {draw.size for draw in family.draws.values() if draw.size != draw.planned}
    for name, entry in _quantities(family):
        node = unfold.formula(name, entry)
        hidden = name in counted or any(unobserved(node, family))
        if hidden and not node.paired:
            symbol = Variable(
                name, node.shape, node.depth, per_area=node.per_area and not node.depth
            )
            supplied[node], sources[symbol] = (
                variable(symbol),
                f"{entry.id}.{name}" if entry else name,
            )
            unfold = renewed()
    return Observing(unfold, sources)


def as_observed(family: Family, part: str) -> Unfolder:
    """In which a response is data, and not its model. Known quantities are unfolded.

    A draw with replacement lists its own rows, so beside it a known quantity stays a symbol.
    """
    if part == "target":
        return unfolder(family)
    if family.copied and family.is_declared:
        return observing(family).unfold
    return unfolder(family).with_values(
        {n: variable(family.variables[n]) for n in family.design.model}
    )


def counted_levels(family: Family, roots: Iterable[Node]) -> int:
    """The innermost level above the draws of which the formulas need every unit.

    Households that are reached through their drawn links need no row otherwise; post-strata do.
    """
    draws = family.draws.values()
    above = min((draw.depth for draw in draws), default=len(family.levels) + 1) - 1
    summed = {
        level for root in roots for node in root.walk() if node.operator.sums for level in node.data
    }
    return max(level for level in (0, *summed, *(draw.per for draw in draws)) if level <= above)


def assumed_of_files(family: Family, roots: Iterable[Node]) -> Iterator[str]:
    """What a file of the sample cannot show, and these formulas rest on."""
    first = min((draw.depth for draw in family.draws.values()), default=0)
    counted = counted_levels(family, roots)
    levels, draws = family.levels, family.draws.values()
    for depth, level in enumerate(levels[:-1], 1):
        if depth in family.copied:
            yield f"Assumes that each label of {level} is one draw."
        sure = (d.depth == depth or (d.per >= depth and d.size) for d in draws)
        if not (any(sure) or counted < depth < first) and any(draw.depth > depth for draw in draws):
            yield f"Assumes that every {level} has a row in the data."


def names_read(family: Family, entry: Estimator) -> list[str]:
    """The levels, phases and symbols that data must give for all parts of an entry."""
    unfold = observing(family).unfold
    symbols = {s for part in entry.parts for s in unfold.part(entry, part).variables}
    counted = {name for d in family.draws.values() for name in (d.name, d.size, d.planned)}
    given = sorted({s.name for s in symbols if s.kind != "area" and s.name[0] != "_"} - counted)
    return [
        *family.levels[:-1],
        *(d.name for d in family.draws.values() if is_marked(d, family)),
        *given,
    ]


def _quantities(family: Family) -> Iterator[tuple[str, Estimator | None]]:
    """The named quantities that the entries use, each after those that it uses."""
    texts = (text or "1" for d in family.draws.values() for text in (d.out_of, d.parameter))
    used = [name for text in texts for name in dependencies(family, text)]
    for entry in family.defined():
        for text in (*entry.parts, *entry.requirements("variance")):
            used += dependencies(family, text, entry)
    for name in dict.fromkeys(used):
        owner, _, local = name.rpartition(".")
        record = family.names.get(name)
        if owner in family.entries and local in family.entries[owner].lets:
            yield local, family.entries[owner]
        elif isinstance(record, models.Quantity) and not record.takes:
            yield name, None
