"""How R and Python write a name, a formula and a line."""

import keyword
import re
import textwrap
import tomllib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from estimata.output.literals import in_python, in_r
from estimata.registry.language.syntax import RELATIONS, Syntax, precedence

_WIDTH = 96
_R_WORDS = "if else repeat while function for next break in TRUE FALSE NULL Inf NaN NA NA_real_"
_PYTHON_WORDS = "np pd abs len float range sorted next tuple warnings"
_QUOTED = re.compile("|".join(rf"{mark}(?:\\.|[^{mark}\\])*{mark}" for mark in "\"'"))
_CUTS = re.compile(_QUOTED.pattern + r"|(, | [-+*/] )")
WORD = re.compile(r"[A-Za-z_]\w*")


@cache
def _helpers(name: str) -> dict[str, str]:
    return tomllib.loads(Path(__file__).with_name(f"helpers-{name}.toml").read_text("utf-8"))


class Language(NamedTuple):
    name: str

    @property
    def is_r(self) -> bool:
        return self.name == "r"

    @property
    def helpers(self) -> dict[str, str]:
        return _helpers(self.name)

    @property
    def reserved(self) -> set[str]:
        words = _R_WORDS.split() if self.is_r else [*keyword.kwlist, *_PYTHON_WORDS.split()]
        return {*words, *self.helpers, "data", "label", "of_one"}

    def text(self, value: object) -> Syntax:
        return Syntax("name", (in_r if self.is_r else in_python)(value))

    def formula(self, term: Syntax) -> str:
        """The formula language has Python's operators. R's bind a matrix product more tightly."""
        if term.kind in ("name", "number"):
            return term.text
        if term.kind == "call":
            return f"{term.text}({', '.join(map(self.formula, term.args))})"
        if term.kind == "keyword":
            return (" = " if self.is_r else "=").join((term.text, self.formula(term.args[0])))

        def operand(arg: Syntax, rank: int) -> str:
            mixes = self.is_r and "@" in (term.kind, arg.kind) and term.kind != arg.kind
            is_loose = precedence(arg) < rank or (
                mixes and precedence(arg) == 2 and term.kind == "@"
            )
            return f"({self.formula(arg)})" if is_loose else self.formula(arg)

        rank = precedence(term)
        if term.kind == "neg":
            return f"-{operand(term.args[0], rank + 1)}"
        left = operand(term.args[0], rank + (term.kind in ("**", *RELATIONS)))
        sign = {"**": "^", "@": " %*% "}.get(term.kind) if self.is_r else None
        sign = sign or ("**" if term.kind == "**" else f" {term.kind} ")
        return f"{left}{sign}{operand(term.args[1], rank + 1)}"

    def function(self, parameters: Sequence[Syntax], body: Syntax) -> Syntax:
        listed = ", ".join(own.text for own in parameters)
        head = f"function({listed})" if self.is_r else f"lambda {listed}:"
        return Syntax("name", f"{head} {self.formula(body)}")

    def statement(self, name: str, formula: str, indent: int, remark: str = "") -> str:
        """A line is broken after an operator or a comma, where both languages read on."""
        head = " " * indent + (f"{name} {'<-' if self.is_r else '='} " if name else "")
        said = comment(remark, indent) if remark else ""
        if len(line := head + formula) + len(said.strip()) + 2 <= _WIDTH:
            return f"{line}  {said.strip()}".rstrip()
        first, *others = _broken(formula, _WIDTH - len(head) - 1, _WIDTH - indent - 5)
        # Python reads on only inside brackets.
        if (
            not self.is_r
            and name
            and any(not _depth("".join([first, *others[:k]])) for k in range(len(others)))
        ):
            first, others = f"({first}", [*others[:-1], f"{others[-1]})"]
        lines = [head + first, *(" " * (indent + 4) + own for own in others)]
        return "\n".join([*[said] * bool(said), *(own.rstrip() for own in lines)])

    def helpers_for(self, code: str) -> list[str]:
        """Those that the code calls, and those that they call."""
        texts, needed = [code], set[str]()
        for text in texts:
            for name in set(re.findall(r"(\w+)\(", text)).intersection(self.helpers) - needed:
                needed.add(name)
                texts.append(self.helpers[name])
        return [text.strip() for name, text in self.helpers.items() if name in needed]


def _depth(code: str) -> int:
    bare = _QUOTED.sub("", code)
    return sum(map(bare.count, "([{")) - sum(map(bare.count, ")]}"))


def _broken(code: str, room: int, later_room: int) -> list[str]:
    """Each line ends inside as few brackets as it can, and after a term rather than a factor."""
    cuts = [own for own in _CUTS.finditer(code) if own[1]]
    fitting = [own for own in cuts if room // 4 < own.end() <= room] or cuts[:1]
    if len(code) <= room or not fitting:
        return [code]
    best = min(
        fitting, key=lambda own: (_depth(code[: own.end()]), own[1] in (" * ", " / "), -own.end())
    )
    return [code[: best.end()], *_broken(code[best.end() :], later_room, later_room)]


def comment(text: str, indent: int = 0) -> str:
    """No character of a spec's text can end it."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    start = " " * indent + "# "
    return textwrap.fill(
        " ".join(plain.split()), _WIDTH, initial_indent=start, subsequent_indent=start
    )
