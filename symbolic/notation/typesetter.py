"""Formulas of a declared design as LaTeX with indices, as a textbook prints them.

    sum(N**2 * c * var(y, s, per=stratum), stratum)  becomes  \\sum_h N_h^2 c_h s^2_{yh}

A family that declares no sizes follows its source, whose indices are implicit.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import NamedTuple

from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import times
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.syntax import Syntax, call, parse
from estimata.registry.language.tree import Node
from estimata.registry.records.catalogue import Estimator
from estimata.registry.records.documents import library
from estimata.registry.unfolding.index_sets import IndexSet
from estimata.registry.unfolding.indices import Span, indices_of
from estimata.registry.unfolding.unfolder import reference, unfolder
from estimata.symbolic.notation.latex import (
    SERIES,
    Fragment,
    SourceNotation,
    fill,
    product,
    quantile_of,
    quotient,
)
from estimata.symbolic.notation.symbols import readable, upright, with_indices

_STATISTICS = ("size", "mean", "var", "cov")
_ONE = Syntax("number", "1")


class Domain(NamedTuple):
    """What a sum runs over. `name` is the sample that was written, if one was."""

    spans: list[Span]
    name: str
    conditions: list[Syntax]
    of_partners: bool = False  # the second of a pair runs through it, and the first stays

    @property
    def per(self) -> int:
        return self.spans[0].depth - 1


def _unmarked(term: Syntax) -> Syntax:
    if term.kind == "mark":
        return _unmarked(term.args[0])
    return term._replace(args=tuple(map(_unmarked, term.args)))


class Typesetter(SourceNotation):
    """`statistics` collects the means and variances that were set as a symbol, with their calls."""

    _path: tuple[str, ...] = ()
    _second: tuple[str, ...] = ()
    _bound: frozenset[str] = frozenset()
    _defining: tuple[str, ...] = ()

    @cached_property
    def statistics(self) -> dict[str, tuple[Syntax, Estimator | None]]:
        return {}

    @cached_property
    def counts(self) -> set[str]:
        """The names of sizes that were set, though the formula may not have them."""
        return set()

    @cached_property
    def _depths_used(self) -> set[int]:
        return set()

    @property
    def levels_used(self) -> dict[str, str]:
        """The index of each level that has had one."""
        levels = enumerate(zip(self._family.levels, self._letters, strict=True))
        return dict(pair for at, pair in levels if at < max(self._depths_used, default=0))

    @property
    def _transposed(self) -> str:  # type: ignore[override]
        return r"\top" if self._family.is_declared else "t"

    @property
    def _letters(self) -> list[str]:
        return indices_of(self._family).letters

    def _value(self, term: Syntax) -> Node | IndexSet | None:
        entry, term = self._entry, _unmarked(term)
        with suppress(FormulaError):
            if not set(term.names()).intersection(self._hidden):
                is_own = entry and set(term.names()) & entry.formulas.keys()
                unfold = unfolder(self._family)
                return unfold.formula(term, entry) if is_own else unfold.value(term)
        return None

    def _for_a_row(self, term: Syntax) -> Syntax:
        """With a row's value in the place of each of a block's parameters."""
        rows, symbols = len(self._family.levels), self._family.variables.values()
        own = (v.name for v in symbols if (v.depth, v.shape, v.kind) == (rows, SCALAR, "value"))
        text = next(own, term.text) if term.text in self._hidden else term.text
        return Syntax(term.kind, text, tuple(map(self._for_a_row, term.args)))

    def _depth(self, term: Syntax) -> tuple[int, bool]:
        """The level by which it varies, and whether it does so by pairs."""
        value = self._value(term) if term.kind in ("name", "call") else None
        if value is None and term.kind == "call" and self._hidden:
            value = self._value(self._for_a_row(term))
        if isinstance(value, Node):
            return value.depth, value.paired
        if isinstance(value, IndexSet):
            return value.over, False
        if draw := self._family.draws.get(term.text.removeprefix("u_") * (term.kind == "name")):
            return draw.depth, False
        if domain := self._domain(term):
            return domain.spans[-1].depth if domain.of_partners else domain.per, False
        found = [self._depth(arg) for arg in term.args if arg.kind != "keyword"]
        return max((depth for depth, _ in found), default=0), any(paired for _, paired in found)

    @contextmanager
    def _at(self, path: tuple[str, ...], second: tuple[str, ...] = ()) -> Iterator[None]:
        before = self._path, self._second, self._bound
        self._depths_used.add(len(path))
        self._path, self._second, self._bound = path, second, self._bound.union(path, second)
        try:
            yield
        finally:
            self._path, self._second, self._bound = before

    def _free(self, depth: int, paired: bool = False) -> tuple[tuple[str, ...], tuple[str, ...]]:
        path = tuple(self._letters[:depth])
        return path, self._fresh((), depth, path) * paired

    def _whole(self, syntax: Syntax) -> Fragment:
        if not self._family.is_declared:
            return self._piece(syntax)
        with self._at(*self._free(*self._depth(syntax))):
            return self._piece(syntax)

    def _fresh(
        self, path: tuple[str, ...], depth: int, taken: tuple[str, ...] = ()
    ) -> tuple[str, ...]:
        """The path, continued to that level with indices that are not in use."""
        for letter in self._letters[len(path) : depth]:
            # After k comes l, as in a sum over pairs.
            other = [
                c for c in "l" * (letter == "k") if c not in (*self._letters, *self._family.names)
            ]
            wishes = [letter, *other, *(letter + "'" * count for count in range(1, 30))]
            path = (*path, next(own for own in wishes if own not in (*self._bound, *taken)))
        return path

    @cached_property
    def _clashes(self) -> set[str]:
        """Names that would look like another, such as nh beside the n of each stratum."""
        family, looks = self._family, dict[str, str]()
        for name, record in family.names.items():
            with suppress(FormulaError):
                depth = 0 if getattr(record, "takes", 0) else unfolder(family).formula(name).depth
                letters = self._letters[: depth * (name not in family.draws)]
                looks[name] = with_indices(record.latex or readable(name), letters, letters)
        counts = Counter(looks.values())
        return {name for name, look in looks.items() if counts[look] > 1 and len(name) > 1}

    def _base(self, name: str) -> str:
        family, record = self._family, self._family.names.get(name)
        if record and record.latex:
            return record.latex
        for draw in (draw for draw in family.draws.values() if draw.joint == name):
            return self._base(draw.parameter)
        if not record and name.removeprefix("u_") in family.draws:
            draw = family.draws[name[2:]]
            return "u" + f"^{{({[*family.draws].index(draw.name) + 1})}}" * (len(family.draws) > 1)
        return upright(name) if name in self._clashes else readable(name)

    def _indexed(self, latex: str, depth: int, paired: bool = False) -> str:
        letters = [*self._path[:depth], *self._second[: depth * paired]]
        return with_indices(latex, letters, self._letters[:depth])

    def _own_symbol(self, entry: Estimator, part: str) -> str:
        if part in entry.lets:
            return entry.lets[part].latex or readable(part)
        target = parse(entry.target or "0")
        sign = {"sum": "Y", "mean": r"\bar{Y}"}.get(target.text, r"\theta")
        short = entry.id.removeprefix(f"{entry.family}.")[-30:].replace("_", " ")
        script = r"\mathrm{" + r"\;".join(short.replace(".", " ").split()) + "}"
        name = entry.record.latex or rf"\hat{{{sign}}}_{{{script}}}"
        return sign if part == "target" else name

    def part(self, entry: Estimator, part: str) -> str:
        if not self._family.is_declared:
            return super().part(entry, part)
        with self._at(*self._free(*self._depth(Syntax("name", f"{entry.id}.{part}")))):
            return self._part(entry, part)

    def _part(self, entry: Estimator, part: str) -> str:
        depth, paired = self._depth(Syntax("name", f"{entry.id}.{part}"))
        template = (
            getattr(self._family.parts.get(part), "latex", "#1") if part not in entry.lets else "#1"
        )
        if "#1" not in template:
            return self._indexed(template, depth)
        return fill(template, [self._indexed(self._own_symbol(entry, part), depth, paired)])

    def _name(self, name: str) -> str:
        family, entry = self._family, self._entry
        if not family.is_declared:
            return super()._name(name)
        if name in self._hidden:
            return with_indices(readable(name), [*self._path], [])
        if entry and (name in family.parts or name in entry.formulas):
            return self._part(entry, name)
        if "." in name:
            found = reference(name, family)
            text = self._part(found.entry, found.part)
            if (
                found.part in found.entry.lets
                and sum(found.part in e.lets for e in family.defined()) > 1
                and found.entry is not entry
            ):
                text = rf"{text}\langle {self._own_symbol(found.entry, 'estimate')} \rangle"
            return rf"[{text}]_{{\mathrm{{printed}}}}" if found.printed else text
        value = self._value(Syntax("name", name))
        if not isinstance(value, IndexSet):
            return self._indexed(self._base(name), *self._depth(Syntax("name", name)))
        if len(self._path) < value.over:
            return self._base(name)
        return rf"\mathbb{{1}}[{self._path[value.over - 1]} \in {self._set(name, value.over)}]"

    def symbol(self, name: str) -> str:
        value = self._value(Syntax("name", name)) if self._family.is_declared else None
        if not isinstance(value, IndexSet):
            return super().symbol(name)
        with self._at(*self._free(value.over - 1)):
            return self._set(name, value.over)

    def _population(self) -> str:
        self.statistics.setdefault("U", (Syntax("name", "U"), None))
        return "U"

    def _set(self, name: str, depth: int) -> str:
        """Its members within the unit of the level outside."""
        return self._indexed(
            self._population() if name in self._family.levels else self._base(name), depth - 1
        )

    def _is_library(self, name: str) -> bool:
        names = self._family.names
        return name in _STATISTICS and name in names and names.places[name].document == library()

    def _is_listed(self, name: str) -> bool:
        is_usual = self._family.is_declared and self._is_library(name)
        return not is_usual and super()._is_listed(name)

    def _domain(self, term: Syntax) -> Domain | None:
        family = self._family
        sums = term.text in ("sum", "pairs", "quantile") and term.text not in family.names
        given = [arg for arg in term.args if arg.kind != "keyword"]
        if term.kind != "call" or not (sums or self._is_library(term.text)) or not given:
            return None
        written = _factors(_unmarked(given[-1]))
        values = {own: self._value(own) for own in written}
        sets = {own: value for own, value in values.items() if isinstance(value, IndexSet)}
        conditions = {own: value for own, value in values.items() if isinstance(value, Node)}
        if len(sets) + len(conditions) < len(values):
            return None
        over = max([s.over for s in sets.values()] + [node.depth for node in conditions.values()])
        levels = [
            family.depths.get(_unmarked(a.args[0]).text, 0)
            for a in term.args
            if a.kind == "keyword" and a.text != "weights"
        ]
        per = max([*(own for own in levels if own < over), *(own.per for own in sets.values()), 0])
        mask = times(*(own.mask for own in sets.values()))
        name = next((own.text for own, value in sets.items() if value.over == over), "")
        spans = indices_of(family).extent(mask, over, per).spans
        others = [
            own
            for own in sets
            if own.text != name
            and own.text not in {d.name for s in spans if s.draw for d in s.draw.chain}
        ]
        return Domain(spans, name, [*conditions, *others], over in levels) if spans else None

    def _ranges(self, domain: Domain) -> list[str]:
        """What stands below each sign, at the present path."""
        found = []
        for span in domain.spans:
            letter, is_last = self._path[span.depth - 1], span is domain.spans[-1]
            name = domain.name if is_last and domain.name not in self._family.levels else ""
            if name := name or (span.draw.name if span.draw else ""):
                found.append(rf"{letter} \in {self._set(name, span.depth)}")
            else:
                found.append(letter)
        for term in domain.conditions:
            text = self._piece(term).text
            found[-1] += rf",\, {text}" + " = 1" * (term.kind not in ("==", "<", ">", "<=", ">="))
        return found

    def _is_frame(self, span: Span) -> bool:
        draw = self._family.copied.get(span.depth)
        return bool(draw and draw.kind.continuous and not span.draw)

    def _signs(self, domain: Domain) -> str:
        signs = []
        for span, below in zip(domain.spans, self._ranges(domain), strict=True):
            count = indices_of(self._family).count(span, span.depth - 1)
            if self._is_frame(span):
                signs.append(rf"\int_{{{below}}}")
            elif count and not span.draw and below == self._path[span.depth - 1]:
                self.counts.add(count)
                signs.append(rf"\sum_{{{below}=1}}^{{{self._name(count)}}}")
            else:
                signs.append(rf"\sum_{{{below}}}")
        return " ".join(signs)

    def _sum(self, domain: Domain, body: Syntax, *, pairs: bool = False) -> Fragment:
        outer, over = self._fresh(self._path[: domain.per], domain.per), domain.spans[-1].depth
        path = self._fresh(outer, over)
        second = self._fresh(outer, over, path) * pairs
        with self._at(second):
            more = f" {self._signs(domain)}" if pairs else ""
        with self._at(path, second):
            text = f"{self._signs(domain)}{more} {self._piece(body).bracketed(SERIES).text}"
        return Fragment(text, SERIES, True)

    def _partners(self, domain: Domain, body: Syntax) -> Fragment:
        first = self._fresh(self._path, domain.spans[-1].depth)
        second = self._fresh(first[: domain.per], len(first), first)
        with self._at(second):
            signs = self._signs(domain)
        with self._at(first, second):
            return Fragment(f"{signs} {self._piece(body).bracketed(SERIES).text}", SERIES, True)

    def _quantile(self, term: Syntax, domain: Domain) -> Fragment:
        share = self._piece(term.args[1])
        weights = [own.args[0] for own in term.args if own[:2] == ("keyword", "weights")]
        outer = self._fresh(self._path[: domain.per], domain.per)
        with self._at(self._fresh(outer, domain.spans[-1].depth)):
            below = r",\, ".join(self._ranges(domain))
            return quantile_of(below, share, *map(self._piece, (term.args[0], *weights)))

    def _size(self, domain: Domain) -> Fragment:
        family, last = self._family, domain.spans[-1]
        is_plain = not domain.conditions and domain.name in (*family.draws, *family.levels)
        if (
            is_plain
            and (count := indices_of(family).count(last, domain.per))
            and count not in self._defining
        ):
            self.counts.add(count)
            return Fragment(self._name(count))
        if domain.conditions or (domain.name in family.levels and last.depth < len(family.levels)):
            return self._sum(domain, _ONE)
        name = self._population() if domain.name in family.levels else self._base(domain.name)
        return Fragment(f"|{self._indexed(name, domain.per)}|")

    def definition(self, name: str) -> str:
        self._defining = (name,)
        try:
            return super().definition(name)
        finally:
            self._defining = ()

    def _statistic_symbol(self, term: Syntax, values: list[Syntax], domain: Domain) -> str:
        """Empty unless each value is a symbol of the level that is averaged over."""
        family, last = self._family, domain.spans[-1]
        plain = all(
            v.kind == "name" and "." not in v.text and self._depth(v)[0] == last.depth
            for v in values
        )
        if domain.conditions or not plain or any(v.text in self._hidden for v in values):
            return ""
        with self._at(()):
            bases = [self._name(own.text) for own in values]
        is_level = domain.name in family.levels
        alone = [d.name for d in family.draws.values() if d.depth == last.depth] == [domain.name]
        if term.text == "mean":
            lets = self._entry.lets if self._entry else {}
            is_free = not {f"{values[0].text}bar", f"{values[0].text}_bar"} & {*family.names, *lets}
            tag = (
                self._population()
                if is_level
                else ""
                if alone and is_free
                else self._base(domain.name)
            )
            bar = r"\bar" if len(bases[0]) == 1 else r"\overline"
            head, script = f"{bar}{{{bases[0]}}}", tag
        else:
            head = ("S" if is_level else "s") + "^{2}" * (term.text == "var")
            tag = "" if is_level or alone else self._base(domain.name)
            script = _listed([*bases, tag])
        script = _listed([script, "".join(self._path[: domain.per])])
        # A space ends the name of a command, and is else not needed.
        return head + f"_{{{script if chr(92) in script else script.replace(' ', '')}}}" * bool(
            script
        )

    def written_out(self, term: Syntax, entry: Estimator | None) -> str:
        """What one of the `statistics` stands for."""
        self._entry, self._hidden = entry, ()
        *values, sample = (arg for arg in term.args if arg.kind != "keyword")
        domain, place = self._domain(term), [sample, *(a for a in term.args if a.kind == "keyword")]
        assert domain
        with self._at(*self._free(domain.per)):
            left, size = self._unlinked(term).text, self._size(domain)
            body = values[0]
            if term.text != "mean":
                gaps = [Syntax("-", args=(own, call("mean", own, *place))) for own in values]
                two = Syntax("**", args=(gaps[0], Syntax("number", "2")))
                body = Syntax("*", args=tuple(gaps)) if gaps[1:] else two
                size = (
                    size if any(map(self._is_frame, domain.spans)) else Fragment(f"{size.text} - 1")
                )
            return f"{left} = {self._averaged(size, domain, body).text}"

    def _averaged(self, size: Fragment, domain: Domain, body: Syntax) -> Fragment:
        return product(quotient(Fragment("1"), size, series=False), self._sum(domain, body))

    def _statistic(self, term: Syntax, domain: Domain) -> Fragment:
        values = [arg for arg in term.args if arg.kind != "keyword"][:-1]
        if term.text == "size":
            return self._size(domain)
        if symbol := self._statistic_symbol(term, values, domain):
            self.statistics.setdefault(str(_unmarked(term)), (_unmarked(term), self._entry))
            return Fragment(symbol)
        if term.text == "mean":
            return self._averaged(self._size(domain), domain, values[0])
        outer = self._fresh(self._path[: domain.per], domain.per)
        with self._at(self._fresh(outer, domain.spans[-1].depth)):
            pieces = [self._piece(own) for own in values]
            ranges = zip(domain.spans, self._ranges(domain), strict=True)
            below = r",\, ".join(
                rf"{own} \in {self._set(self._family.levels[0], span.depth)}"
                if own in self._path
                else own
                for span, own in ranges
            )
        head = ("S" if domain.name in self._family.levels else "s") + "^{2}" * (term.text == "var")
        self.statistics.setdefault(head, (Syntax("name", head), None))
        tall = any(own.tall for own in pieces)
        inside = Fragment(r", \penalty200 ".join(own.text for own in pieces), 0, tall).bracketed()
        return inside._replace(text=f"{head}_{{{below}}}{inside.text}")

    def _unlinked(self, node: Syntax) -> Fragment:
        family = self._family
        if family.is_declared and node.kind == "/" and node.args[0].kind in ("/", "neg"):
            (top, *first), bottom = node.args[0].args, node.args[1]
            if not first:
                return self._piece(Syntax("neg", args=(Syntax("/", args=(top, bottom)),)))
            return self._piece(Syntax("/", args=(top, Syntax("*", args=(*first, bottom)))))
        if not family.is_declared or node.kind != "call":
            return super()._unlinked(node)
        if node.text == "other" and "other" not in family.names and self._second:
            with self._at(self._second):
                return self._piece(node.args[0])
        if (domain := self._domain(node)) is None:
            # What a block sums over has no index outside it.
            sums = getattr(family.names.get(node.text), "takes", None)
            with self._at(self._path[: self._depth(node)[0] if sums else None], self._second):
                return super()._unlinked(node)
        if node.text == "sum" and node.args[0] == _ONE:
            found = self._size(domain)
        elif node.text in _STATISTICS:
            found = self._statistic(node, domain)
        elif node.text == "quantile":
            found = self._quantile(node, domain)
        elif domain.of_partners:
            found = self._partners(domain, node.args[0])
        else:
            found = self._sum(domain, node.args[0], pairs=node.text == "pairs")
        # A sample has no term of its own to carry a mark.
        is_marked = any(own.kind == "mark" for arg in node.args[1:] for own in arg.walk())
        return (
            found._replace(text=rf"\boxed{{{found.text}}}")
            if is_marked and found.width < 56
            else found
        )


def _listed(scripts: list[str]) -> str:
    """Words need commas between them."""
    return (", " if any("mathrm" in own for own in scripts) else " ").join(filter(None, scripts))


def _factors(term: Syntax) -> list[Syntax]:
    return [own for arg in term.args for own in _factors(arg)] if term.kind == "*" else [term]
