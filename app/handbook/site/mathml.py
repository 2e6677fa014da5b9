"""LaTeX to MathML that a browser can wrap and link, and in which users' text stays text."""

import html
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element
from markupsafe import Markup

_BREAK = re.compile(r"\\penalty(\d+) |\\.|[{}]")
# Browsers do not break a formula, so it is cut into several wherever TeX would break at this cost.
_DEAREST_BREAK = 1100
_BARS = ("\N{MACRON}", "\N{HORIZONTAL BAR}", "\N{OVERLINE}")
_ATTRIBUTES = {"minsize", "maxsize", "stretchy", "fence", "accent", "width", "notation", "form"}


def linked(url: str, latex: str) -> str:
    """In hexadecimal, the converter leaves the address alone."""
    return rf"\href{{{url.encode().hex()}}}{{{latex}}}"


def _terms(latex: str) -> list[str]:
    depth, cuts = 0, [0]
    for token in _BREAK.finditer(latex):
        depth += (token[0] == "{") - (token[0] == "}")
        if token[1] and depth == 0 and int(token[1]) <= _DEAREST_BREAK:
            cuts.append(token.start())
    pieces = (latex[start:stop] for start, stop in zip(cuts, [*cuts[1:], None], strict=True))
    return [re.sub(r"\\penalty\d+ ", "", piece) for piece in pieces]


def _in_font(letter: str, font: str) -> str:
    """Browsers know no font attribute but `normal`, so each font has letters of its own."""
    name = re.sub(r"^(LATIN|GREEK) | LETTER|LUNATE ", "", unicodedata.name(letter, ""))
    style = font.upper().replace("BOLD-", "BOLD ")
    # Digits have no italics, and the letters that Unicode had earlier have shorter names.
    for head in (f"MATHEMATICAL {style}", style, f"MATHEMATICAL {style.removesuffix(' ITALIC')}"):
        with suppress(KeyError):
            return unicodedata.lookup(f"{head} {name}")
    return letter


def _markup(element: Element) -> str:
    # The converter's own serialiser undoes escaping, which would let `<` through.
    tag, text = element.tag, html.escape(html.unescape(element.text or ""))
    attributes = {name: value for name, value in element.attrib.items() if name in _ATTRIBUTES}
    if "href" in element.attrib:
        tag, attributes = "mrow", {"data-target": bytes.fromhex(element.attrib["href"]).decode()}
    if element.get("mathvariant") == "normal":
        attributes["mathvariant"] = "normal"
    elif font := element.get("mathvariant"):
        text = html.escape("".join(_in_font(own, font) for own in html.unescape(text)))
    if tag == "menclose":
        tag, attributes = "mrow", {"class": "differs"}
    if tag == "mo" and text in ("(", ")", "[", "]", "|") and "minsize" not in attributes:
        attributes["stretchy"] = "false"
    if tag == "mover" and html.unescape(element[-1].text or "") in _BARS:
        # The fonts' own bar is so low that it merges with a capital.
        return f'<mrow class="bar">{_markup(element[0])}</mrow>'
    if tag in ("msup", "msub") and "minsize" in element[0].attrib:
        # A bracket that carries a script keeps its size only in a row with something else.
        return f"<{tag}><mrow><mi></mi>{_markup(element[0])}</mrow>{_markup(element[1])}</{tag}>"
    if tag == "mover":
        attributes["accent"] = "true"
    listed = "".join(f' {name}="{html.escape(value)}"' for name, value in attributes.items())
    return f"<{tag}{listed}>{text}{''.join(map(_markup, element))}</{tag}>"


@lru_cache(maxsize=32_768)
def _term(latex: str) -> str:
    return f"<math>{_markup(convert_to_element(latex)[0])}</math>"


def mathml(latex: str) -> Markup:
    try:
        # The empty group keeps a leading + or - a binary operator.
        return Markup("".join(_term("{}" * bool(at) + own) for at, own in enumerate(_terms(latex))))
    except Exception:  # the converter's errors share no base class
        return Markup("<code>{}</code>").format(latex)
