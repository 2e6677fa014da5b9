"""Turns the keys of a `[design]` into the family's names, draws and errors."""

from dataclasses import replace

from estimata.registry.errors import FormulaError, plural, suggest
from estimata.registry.language.draw_kinds import DRAW_KINDS, ERROR
from estimata.registry.language.symbol_latex import check_latex
from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.language.tree import WHOLE, Variable
from estimata.registry.loading.symbols import declare, depth_of, symbol_of
from estimata.registry.records import models
from estimata.registry.records.catalogue import Family
from estimata.registry.records.documents import Place
from estimata.registry.records.draws import Draw, measure, original

_PARTS = {
    "estimate": ("estimate", "#1"),
    "variance": ("estimated variance", r"\hat{V}(#1)"),
    "df": ("degrees of freedom of the Student interval", r"\nu(#1)"),
}


def part_named(name: str) -> models.Part:
    short = name.removesuffix("_variance").replace("_", "")
    symbol = rf"\hat{{V}}_{{\mathrm{{{short}}}}}" if "variance" in name else rf"\mathrm{{{short}}}"
    meaning, latex = _PARTS.get(name, (name.replace("_", " "), f"{symbol}(#1)"))
    return models.Part(name=name, meaning=meaning, latex=latex)


def as_let(value: str | models.Let) -> models.Let:
    return models.Let(formula=value) if isinstance(value, str) else value


def declare_frame(family: Family) -> None:
    """The levels, parts and dimensions."""
    design, place = family.design, family.place
    old = [level for level in (design.groups, design.rows) if level]
    if len(old) != (0 if design.levels else 2):
        wanted = 'levels = ["stratum", "unit"]' if place.format > 1 else "groups and rows"
        raise place.at("levels").error(f"a design needs its levels, once. Give {wanted}.")
    if len(set(design.levels)) < len(design.levels):
        raise place.at("levels").error("two levels have the same name. Rename one.")
    for level in design.test_sizes:
        depth_of(level, family, place.at("test_sizes"))
    for level in design.index:
        depth_of(level, family, place.at("index"))
    if len({*design.index.values()}) < len(design.index):
        raise place.at("index").error("two levels have the same index. Change one.")
    depth_of(design.grows, family, place.at("grows"))
    names = [*(["estimate", "variance"] * (place.format > 1)), *(p.name for p in design.part)]
    family.parts |= {name: part_named(name) for name in names}
    for part in design.part:
        given = {key: getattr(part, key) for key in part.model_fields_set}
        family.parts[part.name] = family.parts[part.name].model_copy(update=given)
    family.dimensions |= {name: (min(pair), max(pair)) for name, pair in design.dimensions.items()}


def declare_draws(family: Family) -> None:
    for name in family.design.draw:
        _draw(name, family, ())
    for depth, copier in family.copied.items():
        family.variables[original(depth).name] = original(depth)
        if copier.kind.continuous:
            family.variables[measure(depth).name] = measure(depth)
        for other in (draw for draw in family.draws.values() if draw.depth >= depth):
            if copier not in other.chain:
                raise family.place.at("draw", other.name).error(
                    f"{copier.name} may take a unit twice, so other draws of its level and those "
                    f'within must lie inside it. Add inside = "{copier.name}" to {other.name}.'
                )


def set_notation(family: Family) -> None:
    """Once every name is declared."""
    for level in (level for level in family.design.nouns if level not in family.levels):
        hint = suggest(level, family.levels)
        raise family.place.at("nouns").error(f"nouns.{level} is for an unknown level. {hint}")
    for name, latex in family.design.latex.items():
        if name not in family.names:
            hint = suggest(name, family.names)
            raise family.place.at("latex").error(f"latex.{name} is for an unknown name. {hint}")
        family.names[name] = family.names[name].model_copy(update={"latex": latex})
        try:
            check_latex(latex, arguments=len(getattr(family.names[name], "takes", ())))
        except FormulaError as error:
            raise family.place.at("latex").error(str(error)) from None


def declare_data(family: Family) -> None:
    design = family.design
    for name in design.data:
        if all(draw.frame != name for draw in family.draws.values()):
            _datum(name, family)
    for name, error in design.error.items():
        place = family.place.at("error", name)
        meaning = error.meaning or f"error of the {error.level}"
        record = models.SymbolRecord(
            name=name, meaning=meaning, latex=error.latex, level=error.level
        )
        _symbol(record, family, place)
        make_error(name, error.variance, family, place)
    for name, formula in design.let.items():
        quantity = models.Quantity(name=name, **as_let(formula).model_dump())
        declare(quantity, family, family.place.at("let", name))


def _datum(name: str, family: Family) -> Variable:
    value = family.design.data[name]
    fields = {"level": value} if isinstance(value, str) else value.model_dump()
    return _symbol(models.SymbolRecord(name=name, **fields), family, family.place.at("data", name))


def declare_sets(family: Family) -> None:
    """A set lies at the innermost level of those that it is made of."""
    for name, text in family.design.sample.items():
        place = family.place.at("sample", name)
        try:
            where, depth = _as_indicator(parse(text), family)
        except FormulaError as error:
            raise place.error(f"in the set {name}: {error}") from None
        meaning, level = f"the set {' '.join(text.split())}", family.levels[depth - 1]
        declare(
            models.Sample(name=name, meaning=meaning, level=level, where=str(where)), family, place
        )


def _as_indicator(term: Syntax, family: Family) -> tuple[Syntax, int]:
    """With its level. A sample less its phase becomes a product, which is plainly 0 or 1."""
    one, record = Syntax("number", "1"), family.names.get(term.text)
    if term.kind == "name" and isinstance(record, models.Sample):
        return term, family.depths[record.level]
    symbol = family.variables.get(term.text)
    if term.kind == "name" and symbol and symbol.is_indicator and symbol.depth:
        return term, symbol.depth
    if term.kind == "-" and term.args[0] == one:
        inner, depth = _as_indicator(term.args[1], family)
        return Syntax("-", args=(one, inner)), depth
    if term.kind == "*":
        parts, depths = zip(*(_as_indicator(arg, family) for arg in term.args), strict=True)
        return Syntax("*", args=parts), max(depths)
    if term.kind == "-" and all(
        arg.kind == "name" and arg.text in family.draws for arg in term.args
    ):
        outer, inner_draw = (family.draws[arg.text] for arg in term.args)
        rest = Syntax("*", args=(term.args[0], Syntax("-", args=(one, term.args[1]))))
        if outer in inner_draw.chain[1:]:
            return rest, inner_draw.depth
        raise FormulaError(f"{inner_draw.name} does not lie inside {outer.name}. Write {rest}.")
    raise FormulaError(
        f"{term} is no draw, indicator or earlier set. Join these with *, and write what one "
        "leaves out as 1 - s."
    )


def make_error(name: str, variance: str, family: Family, place: Place) -> None:
    symbol = family.variables[name] = replace(family.variables[name], kind="error")
    if symbol.depth == WHOLE:
        raise place.error("an error needs a level.")
    family.errors[name] = Draw(ERROR, symbol, symbol.depth, parameter=variance)
    family.facts.append(f"({variance}) >= 0")


def _symbol(record: models.SymbolRecord, family: Family, place: Place) -> Variable:
    declare(record, family, place)
    symbol = family.variables[record.name] = symbol_of(record, family, place)
    return symbol


def _draw(name: str, family: Family, within: tuple[str, ...]) -> Draw:
    if name in family.draws:
        return family.draws[name]
    record, place = family.design.draw[name], family.place.at("draw", name)
    _check_keys(record, place)
    depth, per = (depth_of(level, family, place) for level in (record.level, record.per))
    if per >= depth:
        raise place.error(f"{name} needs a level, and `per` one outside it: {family.levels}.")
    frame = _frame(record, family, place)
    outer = None if frame else _outer(record, family, place, (*within, name))
    if outer and (outer.depth > depth or not _may_follow(record, depth, per, outer)):
        raise place.error(
            f"a draw of kind {record.kind} at the level {record.level} cannot lie inside "
            f"{outer.name}. A phase is of kind srs or poisson, and a stage is drawn per "
            f"{family.levels[outer.depth - 1]} or a level within it."
        )
    inside = (record.inside, *family.variables[record.inside].inside) if record.inside else ()
    symbol = Variable(name, depth=depth, kind="sample", inside=inside, latex=record.latex)
    draw = Draw(
        DRAW_KINDS[record.kind], symbol, per, outer, record.size or "", fixed_size=record.fixed_size
    )
    draw = replace(draw, parameter=record.probability or "", joint=record.joint or "", frame=frame)
    where = f" in each {family.noun(per)}" if per else ""
    where += f", inside {outer.name}" if outer else ""
    meaning = record.meaning or draw.kind.of_units.format(plural(family.noun(draw.depth))) + where
    shown = {key: getattr(record, key) for key in ("latex", "level", "inside", "share")}
    declare(models.Sample(name=name, meaning=meaning, **shown), family, place)
    family.variables[name] = symbol
    draw = _with_sizes(draw, record, family, place) if record.size else draw
    _declare_probabilities(draw, record, family, place)
    family.draws[name] = draw
    return draw


def _check_keys(record: models.DrawRecord, place: Place) -> None:
    needed, optional = DRAW_KINDS[record.kind].needs, DRAW_KINDS[record.kind].allows
    for key in ("size", "out_of", "probability", "joint", "fixed_size"):
        if key in needed and not getattr(record, key):
            raise place.error(f"a draw of kind {record.kind} needs `{key}`. Add it.")
        if key not in needed + optional and getattr(record, key):
            raise place.error(f"a draw of kind {record.kind} has no `{key}`. Remove it.")
    if (record.out_of or record.joint) and not (record.size or record.probability):
        first = "size" if record.out_of else "probability"
        raise place.error(f"this draw needs `{first}` too. Add it.")


def _frame(record: models.DrawRecord, family: Family, place: Place) -> str:
    """The indicator that the draw lies inside, which is then declared before it."""
    name, data = record.inside, family.design.data
    if name in family.design.sample:
        raise place.error(
            f"a draw cannot lie inside the set {name}. Draw all units that are needed as one "
            "sample, and divide it with a phase inside it."
        )
    if name not in data:
        return ""
    if getattr(data[name], "kind", "") != "indicator":
        raise place.error(
            f'{name} is no draw or indicator. For a frame, give it kind = "indicator".'
        )
    if not DRAW_KINDS[record.kind].may_be_phase or not (record.size or record.probability):
        raise place.error(
            "a draw inside an indicator is of kind srs with a size, or poisson. For another kind, "
            f"make {name} a stratum."
        )
    symbol = family.variables.get(name) or _datum(name, family)
    if not family.depths[record.per] < symbol.depth <= family.depths[record.level]:
        raise place.error(
            f"the frame {name} must have a value for each {record.level}, or for a level between "
            "that and the draw's strata."
        )
    return name


def _outer(
    record: models.DrawRecord, family: Family, place: Place, path: tuple[str, ...]
) -> Draw | None:
    if record.inside in path:
        raise place.error(
            f"the draws {', '.join(path)} lie inside each other. Remove one `inside`."
        )
    if record.inside in family.design.draw:
        return _draw(record.inside, family, path)
    if record.inside and (record.inside not in family.variables or record.size):
        hint = suggest(record.inside, family.design.draw.keys() - {path[-1]})
        raise place.error(f"{path[-1]} lies inside the unknown draw {record.inside!r}. {hint}")
    return None


def _may_follow(record: models.DrawRecord, depth: int, per: int, outer: Draw) -> bool:
    return DRAW_KINDS[record.kind].may_be_phase or (outer.depth < depth and per >= outer.depth)


def _with_sizes(draw: Draw, record: models.DrawRecord, family: Family, place: Place) -> Draw:
    """The size is a symbol. Where the number of eligible units is random, it may fall short."""
    outer, level = draw.outer, record.level
    within = f", per={record.per}" * bool(record.per)
    if outer is None or outer.depth <= draw.per:
        eligible, fixed = f"sum({draw.frame or 1}, {level}{within})", True
    elif draw.is_phase and outer.per == draw.per and outer.planned == outer.size != "":
        eligible, fixed = outer.size, True
    else:
        eligible, fixed = f"sum(1, {outer.name}{within})", False
        eligible = (
            eligible
            if draw.is_phase
            else f"sum(sum(1, {level}, per={family.levels[outer.depth - 1]}), {outer.name}{within})"
        )
    planned = draw.size if fixed else f"{draw.size}_planned"
    where = f" in the {record.per}" * bool(record.per)
    meaning = f"size of {draw.name}{where}"
    size = models.SymbolRecord(name=planned, meaning=meaning, level=record.per, range="[1, inf)")
    family.variables[planned] = replace(_symbol(size, family, place), whole=True)
    if not fixed:
        formula = f"-max(-{planned}, -{eligible})"
        declare(models.Quantity(name=draw.size, meaning=meaning, formula=formula), family, place)
    known = family.names.get(record.out_of or "")
    if record.out_of and eligible not in (record.out_of, getattr(known, "formula", "")):
        meaning = f"number of units that {draw.name} is drawn from{where}"
        declare(
            models.Quantity(name=record.out_of, meaning=meaning, formula=eligible), family, place
        )
    if draw.kind.takes_subset and fixed:
        family.facts.append(f"{draw.size} <= {eligible}")
    return replace(
        draw, planned=planned, out_of=(record.out_of or eligible) * (draw.kind.takes_subset)
    )


def _declare_probabilities(
    draw: Draw, record: models.DrawRecord, family: Family, place: Place
) -> None:
    chance, within = draw.parameter, f", per={record.per}" * bool(record.per)
    if draw.kind.is_listed and chance:
        if not (chance.isascii() and chance.isidentifier() and chance[0] != "_"):
            raise place.error("the probability of a draw of kind any is a new name, not a formula.")
        meaning = f"inclusion probability in {draw.name}"
        single = models.SymbolRecord(
            name=chance, meaning=meaning, level=record.level, range="[0, 1]"
        )
        _symbol(single, family, place)
        if draw.joint:
            changes = {"name": draw.joint, "meaning": f"joint {meaning}", "kind": "pairs"}
            _symbol(single.model_copy(update=changes), family, place)
    elif chance:
        family.facts += [f"({chance}) >= 0", f"({chance}) <= 1"]
        if draw.kind.is_weighted:
            family.facts.append(f"sum({chance}, {record.level}{within}) == 1")
