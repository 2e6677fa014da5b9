"""Typed trees back to syntax, with known quantities and samples folded into their names."""

from collections.abc import Mapping
from functools import reduce

from estimata.registry.errors import FormulaError
from estimata.registry.language.definedness import members
from estimata.registry.language.rewrite import substitute
from estimata.registry.language.syntax import DERIVED, Syntax, call, parse
from estimata.registry.language.tree import (
    WHOLE,
    Node,
    constant,
    factors,
    is_indicator,
    make,
    variable,
)
from estimata.registry.records import models
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import measure, original
from estimata.registry.unfolding.dependencies import dependencies, target_of
from estimata.registry.unfolding.index_sets import IndexSet
from estimata.registry.unfolding.unfolder import Reference, Unfolder


def _name(text: str) -> Syntax:
    return Syntax("name", text)


def _is_derived(family: Family, name: str) -> bool:
    texts = (target_of(family, own)[2] for own in dependencies(family, _name(name)))
    return any(call in DERIVED for text in texts for call in parse(text).names())


class Folder:
    """Folds into the family's names, or into `labels` if they are given.

    What it writes `for_second_opinion` is undefined only where the tree is, but is no formula that
    a user could type.
    """

    def __init__(
        self,
        unfold: Unfolder,
        labels: Mapping[Node, Syntax] | None = None,
        *,
        for_second_opinion: bool = False,
    ) -> None:
        self._exactly = for_second_opinion
        self._unfold, self._family = unfold, unfold.family
        self._names: dict[Node, Syntax] = dict(labels or {})
        self._samples: dict[IndexSet, str] = {}
        for name, record in self._family.names.items():
            is_sample = isinstance(record, models.Sample)
            if getattr(record, "takes", None) or (labels is not None and not is_sample):
                continue
            if for_second_opinion and _is_derived(self._family, name):
                continue  # a second opinion that met its name would ask for it again
            try:
                value = unfold.value(_name(name))
            except FormulaError:  # a condition may rule a quantity out
                continue
            node = value.mask if isinstance(value, IndexSet) else value
            if isinstance(value, IndexSet):
                self._samples.setdefault(value, name)
            if node.op not in ("constant", "variable"):
                self._names.setdefault(node, _name(name))
        for level in self._family.levels:
            if level not in self._family.names and isinstance(
                v := unfold.value(_name(level)), IndexSet
            ):
                self._samples.setdefault(v, level)

    def add(self, labels: Mapping[Node, Syntax]) -> None:
        self._names |= labels

    def with_sizes(self, syntax: Syntax) -> Syntax:
        """Counts by the library's name for them, unless a user's hides it."""
        args, names = tuple(map(self.with_sizes, syntax.args)), self._family.names
        counts = syntax[:2] == ("call", "sum") and args[0] == Syntax("number", "1")
        if counts and "size" in names and not names.places["size"].is_users:
            return call("size", *args[1:])
        return syntax._replace(args=args)

    def fold(self, node: Node) -> Syntax:
        if node in self._names:
            return self._names[node]
        match node.op:
            case "constant" | "zero":
                return _number(node.data if node.op == "constant" else 0)
            case "variable" if self._exactly and node.data.name in self._unfold.replaced:
                return call("_observed", _name(node.data.name))
            case "variable":
                return _name(node.data.name)
            case "length" | "identity":
                return self._of_dimensions(node)
            case "sum" | "pairs" | "partners":
                return self._sum(node)
            case "quantile":
                share, values, *weighted = node.args
                weights, over, *per = self._sum(make("sum", *weighted, data=node.data)).args
                named = [Syntax("keyword", "weights", (weights,))] * (weights.text != "1")
                return call(node.op, self.fold(values), self.fold(share), over, *named, *per)
            case "provided":
                return self.fold(node.args[0])
            case "expect":
                return self._expectation(*node.args)
            case "argmax" | "solve":
                return call(node.op, self.fold(node.args[0]), _name(node.data.name))
        args = tuple(map(self.fold, node.args))
        match node.op:
            case "double_sum":
                sample = self._samples.get(IndexSet(node.args[2], *node.data))
                return call(node.op, *args[:2], _name(sample) if sample else args[2])
            case "when" if self._exactly:
                return call("_when", *args)
            case "when":
                return Syntax("*", args=args[::-1])
            case "integer_power":
                return Syntax("**", args=(*args, _number(node.data)))
            case "power" | "compare":
                return Syntax(node.data or "**", args=args)
            case "function":
                return call(node.data, *args)
            case "block":
                blocks = [call("block", *args, _number(k + 1)) for k in range(*node.data)]
                return blocks[0] if len(blocks) == 1 else call("stack", *blocks)
            case "inv" | "stack" | "max" | "trace" | "other" | "first_order_mean":
                return call(node.op, *args)
            case "first_order_variance":
                return call(node.op, args[0], *(Syntax("keyword", "given", (g,)) for g in args[1:]))
            case "+" | "-" | "*" | "/" | "@" | "neg" | "T":
                return Syntax(node.op, args=args)
        raise node.operator.no_rule("writing it as a formula")

    def _expectation(self, body: Node, given: Node, _: Node, *draws: Node) -> Syntax:
        named = [] if given.op == "constant" else [Syntax("keyword", "given", (self.fold(given),))]
        symbols = {v for v in body.variables if v.kind in ("sample", "error")}
        whole = self._family.is_declared and symbols <= {draw.data.symbol for draw in draws}
        sample = [] if whole or draws[1:] else [_name(draws[0].data.symbol.name)]
        return call("expect", self.fold(body), *sample, *named)

    def _of_dimensions(self, node: Node) -> Syntax:
        vectors = {v.shape.rows[0]: v.name for v in reversed(self._family.variables.values())}
        if node.op == "identity":
            return _name("identity")
        lengths = [call("length", _name(vectors.get(name, name))) for name in node.data]
        return reduce(lambda a, b: Syntax("+", args=(a, b)), lengths)

    def _sum(self, node: Node) -> Syntax:
        """Over the smallest named sample that holds the members; the rest is a factor."""
        (body, mask), (over, per) = node.args, node.data
        for depth, draw in self._family.copied.items():
            mask = substitute(mask, {variable(original(depth)): constant(1)})
            if draw.kind.continuous and variable(original(depth)) in factors(node.args[1]):
                body = _without_factor(body, variable(measure(depth)), 1 + (node.op == "pairs"))
        own = members(mask) | self._family.complete
        fitting = [
            sample
            for sample in self._samples
            if sample.over == over and members(sample.mask) <= own and sample.per in (per, WHOLE)
        ]
        if not fitting:
            raise FormulaError("no sample has this level")

        def fit(sample: IndexSet) -> tuple[int, ...]:
            held = members(sample.mask)
            return len(held - self._family.complete), sample.per, held <= members(mask)

        best = max(fitting, key=fit)
        extra = [f for f in factors(mask) if not members(f) <= members(best.mask)]
        # A condition on the sample holds for both units of a pair, or for the partner.
        seconds = [make("other", f) for f in extra if f.depth > per or node.op == "partners"]
        extra = {"pairs": [*extra, *seconds], "partners": seconds}.get(node.op, extra)
        terms = [
            *map(self.fold, extra),
            *[self.fold(body)] * (not extra or body.op != "constant" or body.data != 1),
        ]
        level = [Syntax("keyword", "per", (_name(self._family.levels[per - 1]),))]
        summand = reduce(lambda a, b: Syntax("*", args=(a, b)), terms)
        if self._exactly:
            summand = reduce(lambda a, b: call("_when", a, b), terms[::-1])
        level *= best.per != per
        if node.op == "partners":
            own_level = Syntax("keyword", "per", (_name(self._family.levels[over - 1]),))
            level = [own_level, *(each._replace(text="within") for each in level)]
        name = "sum" if node.op == "sum" else "pairs"
        return call(name, summand, _name(self._samples[best]), *level)

    def label_calls(self) -> dict[Node, Syntax]:
        """Adds the parts and the calls of blocks that the unfolder has met. Returns all labels."""
        for (head, *rest), value in self._unfold.known():
            if isinstance(value, IndexSet) or value in self._names or not value.args:
                continue
            try:
                label = self._label(head, rest)
                if self._unfold.formula(label) is value and not is_indicator(value):
                    self._names[value] = label
            except (FormulaError, KeyError):  # it was met inside a `where`
                continue
        return self._names

    def _label(self, head: object, rest: list[object]) -> Syntax:
        if not isinstance(head, str):
            entry, part, printed = Reference(head, *rest)  # type: ignore[arg-type]
            return _name(f"{entry.id}{'.printed' * printed}.{part}")
        args, named = [], []
        for value in rest:
            if isinstance(value, Node):
                args.append(self.fold(value))
            elif isinstance(value, IndexSet) and value not in self._samples:
                args.append(_name(self._samples[value._replace(per=WHOLE)]))
                named = [Syntax("keyword", "per", (_name(self._family.levels[value.per - 1]),))]
            elif isinstance(value, IndexSet):
                args.append(_name(self._samples[value]))
        return call(head, *args, *named) if args else _name(head)


def _without_factor(body: Node, cell: Node, times: int) -> Node:
    """An integral over a frame carries the area of a cell, which the language does not show."""
    for _ in range(times):
        if body is not cell and (body.op != "*" or body.args[0] is not cell):
            raise FormulaError("a sum over a frame is not an integral")
        body = constant(1) if body is cell else body.args[1]
    return body


def _number(value: object) -> Syntax:
    top, _, bottom = str(value).lstrip("-").partition("/")
    node = Syntax("number", top)
    node = Syntax("/", args=(node, Syntax("number", bottom))) if bottom else node
    return Syntax("neg", args=(node,)) if str(value).startswith("-") else node
