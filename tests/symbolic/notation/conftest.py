from functools import cache

import pytest
import sympy
from sympy.concrete.expr_with_limits import ExprWithLimits


@pytest.fixture(autouse=True)
def remembered_symbols(monkeypatch):
    """SymPy walks a shared term anew for each use, to find its symbols or to replace none."""
    for kind in (sympy.Basic, ExprWithLimits):
        found = cache(kind.free_symbols.fget)
        monkeypatch.setattr(kind, "free_symbols", property(lambda e, found=found: set(found(e))))
    replace = sympy.Basic.xreplace

    def unless_idle(term, rule):
        is_idle = isinstance(rule, dict) and all(old is new for old, new in rule.items())
        return term if is_idle else replace(term, rule)

    monkeypatch.setattr(sympy.Basic, "xreplace", unless_idle)
