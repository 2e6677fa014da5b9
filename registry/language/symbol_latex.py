"""The LaTeX that a spec may use for a symbol: mathematics only, so nothing reads or runs."""

import re

from estimata.registry.errors import FormulaError

_GREEK = (
    "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi "
    "pi rho varrho sigma tau upsilon phi varphi chi psi omega "
    "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = _GREEK.split()
_SIGNS = (
    "ast star circ bullet cdot times pm in notin cap cup subset setminus mid le ge ne approx sim "
    "prime top perp ell infty partial dagger dots sum prod int log exp max min langle rangle"
)
_WITH_ARGUMENT = (
    "hat widehat bar overline underline tilde widetilde check breve dot ddot vec sqrt "
    "mathrm mathit mathbf mathcal mathsf mathbb boldsymbol operatorname"
)
# Each command with the number of arguments that it takes.
COMMANDS = (
    dict.fromkeys([*GREEK, *_SIGNS.split(), *",;!{}|"], 0)
    | dict.fromkeys(_WITH_ARGUMENT.split(), 1)
    | {"frac": 2}
)
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|#\d|\S", re.DOTALL)
_PLAIN = re.compile(r"[A-Za-z0-9+\-*/=<>,.;:|()\[\]!]")
_MOST_CHARACTERS = 200


def check_latex(latex: str, *, arguments: int = 0) -> None:
    if len(latex) > _MOST_CHARACTERS or not re.fullmatch(r"[ -~]*", latex):
        raise FormulaError(
            f"a symbol's LaTeX is one line of at most {_MOST_CHARACTERS} ASCII characters. "
            "Write it in 'single quotes', so that TOML keeps the backslashes."
        )
    tokens = _TOKEN.findall(latex)[::-1]
    try:
        _sequence(tokens, arguments)
        if tokens:
            raise FormulaError("a } closes nothing")
    except FormulaError as error:
        raise FormulaError(f"in the LaTeX {latex!r}: {error}") from None


def _sequence(tokens: list[str], arguments: int) -> None:
    scripts: set[str] = set()
    while tokens and tokens[-1] != "}":
        if tokens[-1] not in ("^", "_", "'"):
            scripts.clear()
            _item(tokens, arguments)
            continue
        script = tokens.pop()
        if script.replace("'", "^") in scripts:
            raise FormulaError(f"a second {script} needs braces around what precedes it")
        scripts.add(script.replace("'", "^"))
        if script != "'":
            _argument(tokens, arguments)


def _argument(tokens: list[str], arguments: int) -> None:
    if not tokens or tokens[-1] == "}" or COMMANDS.get(tokens[-1][1:]):
        raise FormulaError("an argument in braces is missing")
    _item(tokens, arguments)


def _item(tokens: list[str], arguments: int) -> None:
    token = tokens.pop()
    if token == "{":
        _sequence(tokens, arguments)
        if not tokens:
            raise FormulaError("a { is never closed")
        tokens.pop()
    elif token[0] == "\\" and token[1:] in COMMANDS:
        for _ in range(COMMANDS[token[1:]]):
            _argument(tokens, arguments)
    elif not _PLAIN.fullmatch(token) and token not in [f"#{k + 1}" for k in range(arguments)]:
        raise FormulaError(
            f"{token} is not allowed. Use letters, Greek, accents, fonts, scripts and \\frac."
        )
