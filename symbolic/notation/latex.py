"""Formulas as LaTeX, in the author's order and without indices, as the three papers have them."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from estimata.registry.language.symbol_latex import COMMANDS, GREEK
from estimata.registry.language.syntax import RELATIONS, Syntax, parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.unfolder import reference

# How tightly a piece binds: it needs brackets as an operand of anything tighter.
RELATION, SUM, SERIES, PRODUCT, FRACTION, ATOM = range(6)
_SIGNS = {"==": "=", "<=": r"\le", ">=": r"\ge"}
_OPERATORS = {"length": "dim", "trace": "tr", "limit": "lim"}
_MOMENTS = {
    "expect": "E",
    "variance_of": "V",
    "covariance_of": r"\operatorname{Cov}",
    "first_order_mean": r"\operatorname{AE}",
    "first_order_variance": r"\operatorname{AV}",
    "estimated_variance": r"\hat{V}_{\mathrm{derived}}",
    **{
        f"{kind}_variance": rf"\hat{{V}}_{{\mathrm{{{kind}}}}}"
        for kind in ("linearised", "corrected", "jackknife")
    },
}
# TeX cannot break a line inside a fraction, an accent or a script, so these stay narrow.
_WIDEST_UNBROKEN, _WIDEST_ACCENTED = 28, 10
BREAK = re.compile(r"\\penalty(\d+) ")
UNSEEN = re.compile(r"\\penalty\d+ |\\href\{[^}]*\}")
_NO_BRACES = str.maketrans("", "", "{}")


class Fragment(NamedTuple):
    text: str
    rank: int = ATOM
    tall: bool = False

    @property
    def width(self) -> float:
        """Roughly, in characters."""
        glyphs = re.sub(r"\\[A-Za-z]+", _glyph, UNSEEN.sub("", self.text))
        return len(re.sub(r"[\s{}^_\\]", "", glyphs)) * 0.8 + 1.2 * len(
            re.findall(" [-+] ", glyphs)
        )

    def bracketed(self, below: int = ATOM + 1, marks: str = "()") -> "Fragment":
        if self.rank >= below:
            return self
        # A break inside brackets costs more than one outside.
        inner = BREAK.sub(lambda cost: rf"\penalty{min(int(cost[1]) + 500, 9000)} ", self.text)
        left, right = (
            (r"\Bigl" + marks[0], r"\Bigr" + marks[1]) if self.tall else (marks[0], marks[1])
        )
        return Fragment(left + inner + right, ATOM, self.tall)


_OPTIONS, _WEIGHTS = ("per", "given", "weights", "within"), ("keyword", "weights")


def _glyph(command: re.Match[str]) -> str:
    return "" if COMMANDS.get(command[0][1:]) else "x"


def plain_name(name: str) -> str:
    """The notation of a name for which the spec gives none."""
    if name in GREEK:
        return "\\" + name
    if short := re.fullmatch(r"([A-Za-z])_?(\d*)", name):
        return short[1] + (f"_{{{short[2]}}}" if short[2] else "")
    words = (re.sub(r"[^A-Za-z0-9]", r"\\_", word) for word in name.split())
    if (script := re.fullmatch(r"([A-Za-z]+)_([A-Za-z0-9]{1,3})", name)) and script[1] in GREEK:
        return f"\\{script[1]}_{{{script[2]}}}"
    return r"\mathit{" + r"\;".join(words) + "}"


def fill(template: str, arguments: Sequence[str]) -> str:
    def argument(slot: re.Match[str]) -> str:
        text = arguments[int(slot[1]) - 1]
        before, after = template[: slot.start()].rstrip(), template[slot.end() :].lstrip()
        grouped = after.startswith(("^", "_", "'")) or re.search(r"([\^_}]|\\[A-Za-z]+)$", before)
        return "{" + text + "}" if grouped else text

    return re.sub(r"#(\d)", argument, template)


def _superscript(text: str) -> tuple[int, int] | None:
    """Where the content of the last base's superscript stands."""
    depth, found = 0, None
    for token in re.finditer(r"\\[A-Za-z]+|\\.|.", text):
        if depth == 0 and token[0] in "^'":
            found = (token.end(), token.end())
        depth += (token[0] == "{") - (token[0] == "}")
        if found and depth == 0 and found[0] == found[1] and token[0] == "}":
            found = (found[0] + 1, token.start())
    return found


class SourceNotation:
    """With `breaks`, the text has penalties at which TeX may break a formula in a paragraph."""

    _transposed = "t"

    def __init__(
        self, family: Family, *, breaks: bool = False, link: Callable[[str, str], str] | None = None
    ) -> None:
        """`link` gets a name of the spec and its LaTeX, and may wrap it."""
        self._family, self._breaks, self._link = family, breaks, link
        self._entry: Estimator | None = None
        self._hidden: Sequence[str] = ()

    def formula(
        self, formula: str | Syntax, entry: Estimator | None = None, takes: Sequence[str] = ()
    ) -> str:
        self._entry, self._hidden = entry, takes
        text = self._whole(_tidied(parse(formula) if isinstance(formula, str) else formula)).text
        return text if self._breaks else BREAK.sub("", text)

    def _whole(self, syntax: Syntax) -> Fragment:
        return self._piece(syntax)

    def symbol(self, name: str) -> str:
        """A name, or a building block with its own parameters."""
        takes = getattr(self._family.names[name], "takes", [])
        arguments = tuple(Syntax("name", parameter) for parameter in takes)
        return self.formula(Syntax("call" if takes else "name", name, arguments), takes=takes)

    def definition(self, name: str) -> str:
        """The symbol, equated to its formula if it has one that says more."""
        record, left = self._family.names[name], self.symbol(name)
        if not isinstance(record, models.Quantity):
            return left
        right = self.formula(record.formula, takes=record.takes)
        same = UNSEEN.sub("", left).translate(_NO_BRACES) == UNSEEN.sub("", right).translate(
            _NO_BRACES
        )
        return left if same else f"{left} = {right}"

    def part(self, entry: Estimator, part: str) -> str:
        short = entry.id.removeprefix(f"{entry.family}.")[-30:]
        name = entry.record.latex or rf"\hat{{Y}}_{{{plain_name(short)}}}"
        if part in entry.lets:
            return entry.lets[part].latex or plain_name(part)
        return fill(getattr(self._family.parts.get(part), "latex", r"\theta(#1)"), [name])

    def equation(self, entry: Estimator, part: str, formula: str | Syntax = "") -> str:
        return f"{self.part(entry, part)} = {self.formula(formula or entry.formulas[part], entry)}"

    def _name(self, name: str) -> str:
        record = self._family.names.get(name)
        if name in self._hidden:
            return plain_name(name)
        if self._entry and (name in self._family.parts or name in self._entry.formulas):
            return self.part(self._entry, name)
        if "." in name:
            found = reference(name, self._family)
            text = self.part(found.entry, found.part)
            # Its symbol may name no entry.
            if "#1" not in getattr(self._family.parts.get(found.part), "latex", "#1"):
                text += rf"\langle {self.part(found.entry, 'estimate')} \rangle"
            return rf"[{text}]_{{\mathrm{{printed}}}}" if found.printed else text
        if not record and name.startswith("u_") and name[2:] in self._family.draws:
            return f"u_{{{self._name(name[2:])}}}"  # the Taylor variable of a draw
        return record.latex if record and record.latex else plain_name(name)

    def _piece(self, node: Syntax) -> Fragment:
        raised = node.kind in ("T", "**") and node.args[0].kind == "name"
        name = node.args[0].text if raised else node.text if node.kind in ("name", "call") else ""
        piece = self._unlinked(node)
        if self._link and self._is_listed(name) and piece.width <= _WIDEST_UNBROKEN:
            return piece._replace(text=self._link(name, piece.text))
        return piece

    def _is_listed(self, name: str) -> bool:
        """Whether a page has a definition of it to link to."""
        return name not in self._hidden and ("." in name or name in self._family.names)

    def _unlinked(self, node: Syntax) -> Fragment:
        if node.kind == "number":
            digits, _, exponent = node.text.lower().partition("e")
            return (
                Fragment(rf"{digits} \cdot 10^{{{int(exponent)}}}", PRODUCT)
                if exponent
                else Fragment(digits)
            )
        if node.kind == "name":
            return Fragment(self._name(node.text))
        # A script must reach the name itself, so a raised name is linked together with it.
        bare = node.args[0] if node.kind in ("T", "**") and node.args[0].kind == "name" else None
        args = [self._unlinked(arg) if arg is bare else self._piece(arg) for arg in node.args]
        tall = any(arg.tall for arg in args)
        match node.kind:
            case "call":
                return self._call(node, args, tall)
            case "keyword" if node.text in _OPTIONS and node.text not in self._family.names:
                return args[0]
            case "keyword":
                return Fragment(f"{self._name(node.text)} = {args[0].text}", RELATION, tall)
            case "mark" if args[0].width <= 2 * _WIDEST_UNBROKEN:
                return args[0]._replace(text=rf"\boxed{{{args[0].text}}}")
            case "mark":
                return args[0]
            case "neg":
                return Fragment("-" + args[0].bracketed(SERIES).text, SUM, tall)
            case "T" if node.args[0][:2] == ("call", "inv"):
                return _raised(self._piece(node.args[0].args[0]), f"-{self._transposed}")
            case "T":
                return _raised(args[0], self._transposed, joins=node.args[0].kind == "name")
            case "**":
                return _raised(args[0], args[1].text)
            case "/" if node.args[0].kind == "*" and args[0].tall and not args[1].tall:
                # Only the last factor goes over the bar, so that fractions do not nest.
                first, last = node.args[0].args
                return self._piece(
                    Syntax("*", args=(first, Syntax("/", args=(last, node.args[1]))))
                )
            case "/":
                return quotient(*args, series=node.args[0].text in ("sum", "pairs"))
            case "*" | "@":
                return product(*args)
        rank = RELATION if node.kind in RELATIONS else SUM
        left, right = args[0].bracketed(SUM), args[1].bracketed(rank + 1)
        cost = 0 if node.kind in RELATIONS else 20
        return Fragment(
            rf"{left.text} \penalty{cost} {_SIGNS.get(node.kind, node.kind)} {right.text}",
            rank,
            tall,
        )

    def _is_sample(self, node: Syntax) -> bool:
        record = self._family.names.get(node.text)
        return isinstance(record, models.Sample) or (
            not record and node.text in self._family.levels
        )

    def _level_of(self, sample: Syntax) -> str:
        return getattr(self._family.names.get(sample.text), "level", sample.text)

    def _call(self, node: Syntax, args: list[Fragment], tall: bool) -> Fragment:
        narrow = sum(arg.width for arg in args) <= _WIDEST_UNBROKEN
        listed = Fragment(
            r", \penalty200 ".join(arg.text for arg in args), RELATION, tall
        ).bracketed()
        per = [a.args[0].text for a in node.args if a[:2] == ("keyword", "per")]
        weights = [a for own, a in zip(node.args, args, strict=True) if own[:2] == _WEIGHTS]
        is_own = node.text == "pairs" and per[:1] == [self._level_of(node.args[1])]
        if per and node.text != "where" and not is_own:
            within = rf" \cap {plain_name(per[0])}"
            args = [
                arg._replace(text=arg.text + within) if self._is_sample(given) else arg
                for given, arg in zip(node.args, args, strict=True)
                if given[:2] != ("keyword", "per")
            ]
        match node.text:
            case "sum" if node.args[0][:2] == ("number", "1"):
                return Fragment(f"|{args[1].text}|")
            case "sum":
                body = args[0].bracketed(SERIES).text
                return Fragment(rf"\sum_{{{args[1].text}}} {body}", SERIES, True)
            case "pairs" if "pairs" not in self._family.names:
                body = args[0].bracketed(SERIES).text
                signs = r"\sum^{\prime}" if is_own else r"\sum\sum"
                return Fragment(rf"{signs}_{{{args[1].text}}} {body}", SERIES, True)
            case "other" if "other" not in self._family.names:
                return _raised(args[0], r"\prime")
            case "double_sum":
                body = args[1].bracketed().text
                text = rf"\sum_{{k,l \in {args[2].text}}} {args[0].text} \, {body}_k \, {body}_l"
                return Fragment(text, SERIES, True)
            case "inv":
                return _raised(args[0], "-1")
            case "sqrt" if narrow:
                return Fragment(rf"\sqrt{{{args[0].text}}}", FRACTION, tall)
            case "max" | "_min":
                return listed._replace(text=f"\\{node.text.strip('_')}{listed.text}")
            case "abs":
                return Fragment(f"|{args[0].text}|", ATOM, tall)
            case "stack":
                stacked = r"; \penalty200 ".join(arg.text for arg in args)
                return Fragment(stacked, RELATION, tall).bracketed()
            case "block":
                return Fragment(f"[{args[0].text}]_{{{args[1].text}}}", ATOM, tall)
            case "solve" if "solve" not in self._family.names:
                equation = rf"{args[1].text} : \penalty100 {args[0].text} = 0"
                return Fragment(equation, RELATION, tall).bracketed(marks="[]")
            case "quantile" if "quantile" not in self._family.names:
                return quantile_of(args[2].text, args[1], args[0], *weights)
            case "argmax":
                return Fragment(
                    rf"\operatorname{{argmax}}_{{{args[1].text}}} {args[0].text}", SERIES, tall
                )
            case "derivative" if narrow:
                top, bottom = (rf"\partial {arg.bracketed(ATOM).text}" for arg in args)
                return Fragment(rf"\frac{{{top}}}{{{bottom}}}", FRACTION, True)
            case name if name in _MOMENTS and name not in self._family.names:
                return _moment(node, args, tall)
            case "where":
                changes = r", \penalty200 ".join(arg.text for arg in args[1:])
                inside = Fragment(rf"{args[0].text} \penalty100 \mid {changes}", RELATION, tall)
                return inside.bracketed(marks="[]")
        record = self._family.names.get(node.text)
        if isinstance(record, models.Quantity) and record.latex:
            slots = [f"#{k + 1}" for k in range(len(args))]
            # An argument between brackets needs none of its own, and a line may break inside it.
            open_ = [
                re.search(rf"[(\[,;] ?{slot} ?([)\],;]|\\mid)", record.latex) for slot in slots
            ]
            if all(
                o or (a.width <= _WIDEST_ACCENTED and not a.tall)
                for o, a in zip(open_, args, strict=True)
            ):
                texts = [
                    (arg if o or f"{{{slot}}}" in record.latex else arg.bracketed(FRACTION)).text
                    for arg, o, slot in zip(args, open_, slots, strict=True)
                ]
                return Fragment(fill(record.latex, texts), ATOM, tall)
        name = _OPERATORS.get(node.text, node.text.replace("_", r"\_"))
        return listed._replace(text=rf"\operatorname{{{name}}}{listed.text}")


def _tidied(node: Syntax) -> Syntax:
    """A minimum as one, and a product that holds a transpose turned round."""
    if (
        node.kind == "T"
        and node.args[0].kind == "@"
        and any(own.kind == "T" for own in node.args[0].walk())
    ):
        turned = (
            a.args[0] if a.kind == "T" else Syntax("T", args=(a,)) for a in node.args[0].args[::-1]
        )
        return Syntax("@", args=tuple(map(_tidied, turned)))
    args = tuple(map(_tidied, node.args))
    if node[:2] == ("call", "max") and all(arg.kind == "neg" for arg in args):
        return Syntax("neg", args=(Syntax("call", "_min", tuple(arg.args[0] for arg in args)),))
    if node.kind == "neg" and args[0].kind == "neg":
        return args[0].args[0]
    if node.kind in ("+", "-") and args[1].kind == "neg":
        return Syntax("-" if node.kind == "+" else "+", args=(args[0], args[1].args[0]))
    if node.kind in ("*", "/") and any(
        own.kind == "neg" and own.args[0].text == "_min" for own in args
    ):
        signs, plain = zip(
            *((a.kind == "neg", a.args[0] if a.kind == "neg" else a) for a in args), strict=True
        )
        found = node._replace(args=plain)
        return found if all(signs) else Syntax("neg", args=(found,))
    return node._replace(args=args)


def _moment(node: Syntax, args: list[Fragment], tall: bool) -> Fragment:
    texts = [
        arg.text for arg, given in zip(args, node.args, strict=True) if given.kind != "keyword"
    ]
    count = 2 if node.text == "covariance_of" else 1
    sign = _MOMENTS[node.text] + "".join(f"_{{{sample}}}" for sample in texts[count:][:1])
    given = "".join(rf" \mid {arg.text}" for arg in args[min(len(texts), count + 1) :])
    inside = Fragment(r", \penalty200 ".join(texts[:count]) + given, RELATION, tall)
    return Fragment(sign + inside.bracketed(marks="[]").text, ATOM, tall)


def quantile_of(below: str, share: Fragment, *values: Fragment) -> Fragment:
    """Of the values, and after a semicolon their weights."""
    tall = any(own.tall for own in values)
    inside = Fragment(
        r"; \penalty200 ".join(own.text for own in values), RELATION, tall
    ).bracketed()
    at = share._replace(rank=RELATION).bracketed(marks="[]")
    return Fragment(f"Q_{{{below}}}{at.text}{inside.text}", ATOM, tall or share.tall)


def _raised(base: Fragment, exponent: str, *, joins: bool = False) -> Fragment:
    base = base.bracketed(ATOM)
    place = _superscript(base.text) if not base.text.endswith((")", "]", "|")) else None
    if place and joins and base.text[place[0] - 1] == "{":
        return base._replace(text=base.text[: place[1]] + " " + exponent + base.text[place[1] :])
    if place:
        base = base.bracketed()
    return base._replace(text=f"{base.text}^{{{exponent}}}")


def product(left: Fragment, right: Fragment) -> Fragment:
    left, right = left.bracketed(PRODUCT), right.bracketed(SERIES)
    sign = r"\cdot" if right.text[0] in "0123456789." else r"\,"
    rank = min(PRODUCT, right.rank)
    return Fragment(rf"{left.text} \penalty400 {sign} {right.text}", rank, left.tall or right.tall)


def quotient(top: Fragment, bottom: Fragment, *, series: bool) -> Fragment:
    if bottom.width > _WIDEST_UNBROKEN:
        text = rf"{top.bracketed(PRODUCT).text} \penalty700 / {bottom.bracketed(ATOM).text}"
        return Fragment(text, SERIES, top.tall or bottom.tall)
    if top.width > _WIDEST_UNBROKEN or (series and not bottom.tall):
        return product(quotient(Fragment("1"), bottom, series=False), top)
    return Fragment(BREAK.sub("", rf"\frac{{{top.text}}}{{{bottom.text}}}"), FRACTION, True)
