"""Values as source text in R and in Python. Whatever a text holds, it stays text."""

import math
from collections.abc import Mapping
from typing import Any


def in_r(value: Any) -> str:
    if value is None or value != value:
        return "NA_real_"
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, str):
        plain = (c if c.isascii() and c.isprintable() and c not in '\\"' else None for c in value)
        letters = (
            own or f"\\U{{{ord(c) or 0xFFFD:x}}}" for c, own in zip(value, plain, strict=True)
        )
        return f'"{"".join(letters)}"'
    if isinstance(value, Mapping):
        return f"list({', '.join(f'{in_r(k)} = {in_r(v)}' for k, v in value.items())})"
    if isinstance(value, list | tuple):
        gap = "NA" if any(isinstance(own, str) for own in value) else in_r(None)
        return f"c({', '.join(gap if own is None else in_r(own) for own in value)})"
    return repr(value).replace("inf", "Inf")


def r_table(columns: Mapping[str, Any], gap: str = " ") -> str:
    cells = [f"{in_r(name)} = {in_r(values)}" for name, values in columns.items()]
    cells.append("check.names = FALSE, stringsAsFactors = FALSE")
    return f"data.frame({gap.lstrip(' ')}{f',{gap}'.join(cells)})"


def in_python(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{in_python(k)}: {in_python(v)}' for k, v in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(in_python, value))}]"
    is_odd = isinstance(value, float) and not math.isfinite(value)
    return f'float("{value}")' if is_odd else ascii(value)
