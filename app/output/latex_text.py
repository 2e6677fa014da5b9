"""Users' text as LaTeX text, in characters that the standard fonts have."""

import re
import unicodedata

from estimata.registry.language.symbol_latex import GREEK

_SPECIAL = {char: "\\" + char for char in "#%&_"} | {
    "$": r"{\upshape\char36}",  # the italic font has a pound sign there
    "{": r"$\lbrace$",
    "}": r"$\rbrace$",
    "\\": r"$\backslash$",
    "~": r"$\sim$",
    "^": r"\^{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': "''",
    "`": "{`}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u00b1": r"$\pm$",
    "\u00d7": r"$\times$",
    "\u2264": r"$\le$",
    "\u2265": r"$\ge$",
    "\u2013": "--",
    "\u2014": "---",
    "\u2018": "{`}",
    "\u2019": "'",
    "\u201c": "``",
    "\u201d": "''",
}
_LETTERS = dict(zip("øØßæÆœŒłŁ", ("o", "O", "ss", "ae", "AE", "oe", "OE", "l", "L"), strict=True))
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# A longer run without a space may not fit a column, so it gets places to break.
_LONGEST_WORD = 16


def _character(char: str) -> str:
    if char in _SPECIAL:
        return _SPECIAL[char]
    if " " <= char <= "~":
        return char
    if char in _LETTERS:
        return f"{{\\{_LETTERS[char]}}}"
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"{{\\{_ACCENTS[marks[0]]}{{{base}}}}}"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        name = greek[2].replace("LAMDA", "LAMBDA")
        if (name := name.lower() if greek[1] == "SMALL" else name.title()) in GREEK:
            return f"$\\{name}$"
    return f"(U+{ord(char):04X})"


def escape(text: object) -> str:
    return " ".join(map(_word, unicodedata.normalize("NFC", str(text)).split()))


def _word(word: str) -> str:
    if _is_plain(word):
        return "".join(map(_character, word))
    runs = [run for run in re.split(r"(?<=[._,/=>])", word) if run]
    pieces = [
        piece for run in runs for piece in ([run] if _is_plain(run) else re.findall(".{1,3}", run))
    ]
    return r"\allowbreak{}".join("".join(map(_character, piece)) for piece in pieces)


def _is_plain(run: str) -> bool:
    """Whether it is short between its hyphens, at which TeX breaks by itself."""
    return max(map(len, run.split("-"))) <= _LONGEST_WORD and "(U+" not in "".join(
        map(_character, run)
    )
