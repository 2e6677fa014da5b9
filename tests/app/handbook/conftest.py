import os
import shutil

import pytest

import estimata

NASTY = (
    r"50% of a_b & #1 $x$ \input{/nowhere} <script>window.ran=1</script> ~^ } { Süd 森 β "
    + "w" * 90
)
OWN = f"""
[[work]]
id = "own_work"
authors = ['{NASTY}']
title = '{NASTY}'
year = 2026
doi = "10.1/a_b"

[[quantity]]
name = "own_long_name"
meaning = '{NASTY}'
latex = '\\operatorname{{<script>}}'
formula = "{" + ".join(["(X_r + Q + v_r + W + D + SS + SSE + n + n0 + X) / (n0 + 1)"] * 9)}"

[[entry]]
id = "twostage.own_entry"
title = '{NASTY}'
remark = '{NASTY}'
estimate = "own_long_name * observed / n"
source = {{ work = "own_work", estimate = '{NASTY}' }}

[[claim]]
id = "own_claim"
meaning = '{NASTY}'
statement = "twostage.own_entry.estimate == own_long_name * ybar"
"""


@pytest.fixture(scope="session")
def require():
    def installed(*programs):
        for program in (name for name in programs if not shutil.which(name)):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")

    return installed


@pytest.fixture(scope="session")
def own_report(tmp_path_factory):
    """Of an addition to a built-in family, with text that would be code in either medium."""
    out = tmp_path_factory.mktemp("own")
    (out / "own.toml").write_text(f'format = 1\nfamily = "twostage"\n{OWN}', encoding="utf-8")
    estimata.document(out, only_spec=True, spec=out / "own.toml")
    return out


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request, require):
    import browsers

    require(*{"chromium": ["chromium", "chromedriver"], "firefox": ["firefox-esr"]}[request.param])
    with getattr(browsers, request.param)() as opened:
        yield opened
