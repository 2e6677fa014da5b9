"""How a name is set where the spec gives it no LaTeX, and how a symbol takes its indices.

Xh, yhat, n2_planned, turnover  become  X_h, y with a hat, n_{2,planned}, and an upright word
"""

import re

from estimata.registry.language.symbol_latex import GREEK

_ACCENTS = {"bar": r"\bar{%s}", "hat": r"\hat{%s}", "tilde": r"\tilde{%s}", "star": "%s^{*}"}
_HEAD = "|".join([*sorted(GREEK, key=len, reverse=True), "[A-Za-z]"])
_NAME = re.compile(rf"({_HEAD})_?({'|'.join(_ACCENTS)})?(\d*)([A-Za-z]?)(?:_(\w+))?")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.")


def upright(name: str) -> str:
    return r"\mathrm{" + re.sub(r"[^A-Za-z0-9]", r"\\_", name) + "}"


def readable(name: str) -> str:
    if not (found := _NAME.fullmatch(name)):
        return upright(name)
    head, accent, digits, letter, rest = found.groups("")
    base = f"\\{head}" if len(head) > 1 else head
    tail = rest if len(rest) < 2 or rest.isdigit() else upright(rest)
    script = ",".join(filter(None, (digits + letter, tail)))
    return _ACCENTS.get(accent, "%s") % base + f"_{{{script}}}" * bool(script)


def split_script(latex: str) -> tuple[str, str]:
    """The symbol without its subscript, and that subscript."""
    depth, tokens = 0, list(_TOKEN.finditer(latex))
    for at, token in enumerate(tokens):
        depth += (token[0] == "{") - (token[0] == "}")
        if token[0] == "_" and not depth:
            inner = 0
            for last in (own for own in tokens[at + 1 :] if own[0] != " "):
                inner += (last[0] == "{") - (last[0] == "}")
                if not inner:
                    script = latex[token.end() : last.end()].strip()
                    script = script[1:-1] if script.startswith("{") else script
                    return latex[: token.start()] + latex[last.end() :], script
    return latex, ""


def with_indices(latex: str, letters: list[str], usual: list[str]) -> str:
    """A symbol that already ends in its `usual` indices, as `n_i` does, does not get them twice."""
    base, script = split_script(latex)
    for start in range(len(usual)):
        if re.search(rf"(^|[\d,}} ]){''.join(usual[start:])}$", script) and letters:
            script = script[: start - len(usual)].rstrip(", ")
            break
    gap = "," if script.endswith("}") or script[-1:].isalpha() else ""
    script += (gap + "".join(letters)) * bool(letters)
    return base + f"_{{{script}}}" * bool(script)
