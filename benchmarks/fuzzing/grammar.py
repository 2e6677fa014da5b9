"""Statements from the whole grammar.

Random pairs of formulas are almost never equal, and would test little. So each statement is a rule,
valid or only nearly so, filled with random terms; some then get one slip.
"""

import re
from typing import NamedTuple


class Grammar(NamedTuple):
    """A capital in braces is a slot; with a digit, it is one term throughout a rule."""

    family: str
    terms: dict[str, list[str]]
    rules: list[str]
    conditions: list[str]

    def term(self, kind, depth, draw):
        choices = [text for text in self.terms[kind] if depth > 0 or not re.search("{[^PS]", text)]
        text = draw.choice(choices or self.terms[kind][:1])
        return re.sub(r"\{(\w)\}", lambda slot: self.term(slot[1], depth - 1, draw), text)

    def statement(self, draw):
        chosen = {}

        def fill(slot):
            if slot[0] not in chosen or draw.random() < 0.03:
                chosen[slot[0]] = self.term(slot[1], draw.choice([0, 0, 0, 1, 1, 2]), draw)
            return chosen[slot[0]]

        text = re.sub(r"\{(\w)\d\}", fill, draw.choice(self.rules))
        return text, [name for name in self.conditions if draw.random() < 0.07]


def listed(text):
    return [item.strip() for item in re.split(r"[;\n]", text) if item.strip()]


# A: any scalar, C: a statistic, V: a vector, M: a matrix, S: a sample, P: a symbol.
TERMS = {
    "P": listed("y; z; w; h; t; k"),
    "S": listed("s; s; r; s_d; s_o; s_a; U; a; full; s_h; s_h; U_h; unit"),
    "A": listed("""y; y; z; w; h; t; d; s; 2; N; rho; size({S}); sum(w, {S}); (y * t)
        ({A} + {A}); ({A} - {A}); ({A} * {A}); ({A} / {A}); ({A} / (1 + t * {A})); (-{A}); ({A})**2
        ({A})**-1; w**rho; ({V}.T @ {V}); ({V}.T @ {M} @ {V}); sum({A}, {S}); mean({A}, {S}); {C}
        sum({A}, s, per=group); ({A} > 0); ({A} <= {A}); ({A} == 0); abs({A}); max({A}, {A})
        sqrt({A}); log({A}); exp({A}); sin({A}); cos({A}); trace({M}); block(stack({V}, {A}), 2)
        where({A}, y={A}); where({A}, y=z, z=y); derivative({C}, {P}); slope({C}, {P})
        pairs(abs({A} - other(y)), {S}, per=unit); pairs(other({A}) * (y > other(z)), s, per=unit)"""),
    "C": listed("""sum(y * z**2, s); sum(w * y, s_d); mean(y, s); t; N; sum(t * y**2, r); size(s_d)
        sum(y / N, s_d); sum({A}, s); sum({A}, s_d); mean({A}, r); ({C} * {C}); ({C} / {C})
        ({C} + {C}); sum(sum({A}, s_h), a); (b.T @ fit); length({V}); double_sum(D, {A}, s)
        in_census({C}); where({C}, t=k, k=t); where({C}, s=r); derivative({C}, t); E({C})
        expect({C}, r); expect({C}, s, size(s_d)); expect({C}, a); argmax(-(rho - t)**2, rho)
        solve(sum({A} - k, s), k); where(solve(k**3 + k - t, k), t={C})
        quantile({A}, rho, s, weights=w); pairs(max(y, other(z)) * {A}, s_d)"""),
    "V": listed("""x; x; b; fit; sum(x, {S}); ({A} * {V}); ({V} + {V}); ({M} @ {V}); sum({V}, {S})
        ({V} / {A})"""),
    "M": listed("""A; A.T; moment({S}); moment(s); ({V} @ {V}.T); ({M} + {M}); ({M} @ {M})
        inv({M}); ({A} * {M}); sum({A} * x @ x.T, {S}); inv(moment({S}))"""),
}
RULES = listed("""
    {A1} == {A1}; {A1} == {A2}; {C1} == {C2}; {A1} + {A2} == {A2} + {A1}
    sum({A1} * {A2}, {S1}) == {A1} * sum({A2}, {S1})
    sum({A1} + {A2}, {S1}) == sum({A1}, {S1}) + sum({A2}, {S1})
    sum({A1} / {A2}, {S1}) * {A2} == sum({A1}, {S1})
    sum({A1} * {A2} / {A2}, {S1}) == sum({A1}, {S1})
    sum({A1} / sum({A1}, {S1}), {S1}) == 1
    sum({A1} / {C1}, {S1}) * {C1} == sum({A1}, {S1})
    sum(sum({A1} / sum({A1}, s_h), s_h), {S1}) == size({S1})
    sum({A1} / {A2}, {S1}) + sum(({A2} - {A1}) / {A2}, {S1}) == size({S1})
    sum({A1} - mean({A1}, {S1}), {S1}) == 0
    sum(({A1} - mean({A1}, {S1}))**2, {S1}) == sum(({A1})**2, {S1}) - size({S1}) * mean({A1}, {S1})**2
    sum({A1}, s) == sum(sum({A1}, s_h), full); sum({A1}, s) == sum({A1}, s_d) + sum({A1}, s_o)
    1 / ({A1} * ({A1} - 1)) == 1 / ({A1} - 1) - 1 / {A1}
    sum(1 / ({A1} * ({A1} - 1)), {S1}) == sum(1 / ({A1} - 1), {S1}) - sum(1 / {A1}, {S1})
    sum({M1} @ {V1}, {S1}) == {M1} @ sum({V1}, {S1})
    sum(({V1}.T @ {V2})**2, {S1}) == {V1}.T @ sum({V2} @ {V2}.T, {S1}) @ {V1}
    sum(({V1}.T @ {V2}) * {V3}, {S1}) == sum({V3} @ {V2}.T, {S1}) @ {V1}
    sum(({V1}.T @ {V2}) * {V3}, {S1}) == sum({V2} @ {V3}.T, {S1}) @ {V1}
    sum(({V1}.T @ {V2}) * {V3} @ {V4}.T, {S1}) == sum({V3} @ {V2}.T, {S1}) @ {V1} @ {V4}.T
    {V1}.T @ sum((b.T @ x)**2 * x @ x.T, {S1}) @ b == sum((b.T @ x)**3 * ({V1}.T @ x), {S1})
    sum({V1}.T @ {M1} @ {V2}, {S1}) == trace({M1} @ sum({V2} @ {V1}.T, {S1}))
    sum({V1}.T @ inv(sum({V1} @ {V1}.T, {S1})) @ {V1}, {S1}) == length(x)
    trace({M1} @ {M2} @ {M3}) == trace({M2} @ {M3} @ {M1})
    trace({M1} @ {M2} @ {M3}) == trace({M2} @ {M1} @ {M3})
    {V1}.T @ {M1} @ {V2} == {V2}.T @ {M1} @ {V1}; {M1} @ {M2} == {M2} @ {M1}
    inv({M1} @ {M2}) == inv({M1}) @ inv({M2}); inv({M1} @ {M2}) == inv({M2}) @ inv({M1})
    inv({M1} + {M2}) @ {M1} @ {V1} + inv({M1} + {M2}) @ {M2} @ {V1} == {V1}
    inv({M1}) - inv({M2}) == inv({M1}) @ ({M2} - {M1}) @ inv({M2})
    inv({M1} + {V1} @ {V2}.T) @ {V1} == inv({M1}) @ {V1} / (1 + {V2}.T @ inv({M1}) @ {V1})
    inv({M1}) @ {M1}.T @ {V1} == {V1}; inv({A1} * {M1}) == inv({M1}) / {A1}
    sum(x, {S1}).T @ inv(moment({S1})) @ {V1} == 1; sum(y - x.T @ fit, {S1}) == 0
    inv(sum(stack(x, {A1}) @ stack(x, {A1}).T, s)) @ sum(stack(x, {A1}) * {A1}, s) == stack(0 * b, 1)
    {A1} * {A2} * ({A2} > 0) == {A1} * {A2}; sqrt({A1})**2 == {A1}; sqrt(({A1})**2) == abs({A1})
    sum(sqrt({A1}), {S1})**2 == size({S1})**2 * {A1}; max({A1}, {A2}) + max(-{A1}, -{A2}) == 0
    0 <= {A1}; 0 < {A1}; {A1} <= {A2}; {A1} <= {A1} + {A2} / {A3}; {A1} < {A1} + {A2}
    {A1} / ({A2} + 1) <= {A1} / {A2}; 2 * {A1} * {A2} <= ({A1})**2 + ({A2})**2
    sum({A1}, {S1}) <= sum({A1}, {S2}); {A1} <= sum({A1}, {S1}); s * ({A1})**2 <= sum(({A1})**2, {S1})
    ({A1} > 0) * sum({A1}, {S1}) >= 0; sum({A1} * ({A1} > 0), {S1}) >= sum({A1}, {S1})
    sum({A1} * {A2}, {S1})**2 <= sum(({A1})**2, {S1}) * sum(({A2})**2, {S1})
    mean({A1}, {S1})**2 <= mean(({A1})**2, {S1}); mean({A1}, {S1})**2 < mean(({A1})**2, {S1})
    mean({A1}, {S1}) * mean(1 / {A1}, {S1}) >= 1; abs(sum({A1}, {S1})) <= sum(abs({A1}), {S1})
    sum(({A1} - mean({A1}, {S1}))**2, {S1}) <= sum(({A1} - {A2})**2, {S1})
    sum(({A1})**2, {S1}) / (size({S1}) - 1) >= 0; sum({A1} / sum({A1}, {S1}), {S1}) >= 1
    mean(log({A1}), {S1}) <= log(mean({A1}, {S1})); exp({A1}) >= 1 + {A1}
    0 <= {V1}.T @ {M1} @ {V1}; 0 <= {V1}.T @ {M1}.T @ {M2} @ {M1} @ {V1}
    s * x.T @ inv(moment({S1})) @ x <= 1; ({V1}.T @ {V2})**2 <= ({V1}.T @ {M1} @ {V1}) * ({V2}.T @ inv({M1}) @ {V2})
    b.T @ inv(moment({S1})) @ b <= b.T @ inv(moment({S2})) @ b
    sum((y - x.T @ fit)**2, {S1}) <= sum((y - x.T @ {V1})**2, {S1})
    in_census({C1}) == {C1}; in_census({C1}) == where({C1}, s=U, w=1); slope({C1}, {P1}) == 0
    slope({C1}, {P1}) == derivative({C1}, {P1}); sum(derivative({C1}, y), s) == 1
    derivative({C1} * {C2}, {P1}) == derivative({C1}, {P1}) * {C2} + {C1} * derivative({C2}, {P1})
    where(derivative({C1}, y), y=z, z=y) == derivative(where({C1}, y=z, z=y), z)
    where(derivative({C1}, y), z=y) == derivative(where({C1}, z=y), y)
    where(derivative({C1} * t * k, t), k=t) == derivative(where({C1} * t * k, k=t), t)
    where(where({A1}, y=z), z=y) == where({A1}, y=z, z=y); where({A1}, y={A2}) == {A1}
    E({C1} + {C2}) == E({C1}) + E({C2}); E(E({C1})) == E({C1}); E({C1}) == {C1}
    E({C1} * {C2}) == E({C1}) * E({C2}); E({C1})**2 <= E(({C1})**2)
    where(E({C1}), y=s * y) == E(where({C1}, y=s * y)); E(expect({C1}, r)) == E({C1})
    E(expect({C1}, s, size(s_d))) == E({C1}); E(sum({A1}, s)) == sum(mean(s, U_h) * {A1}, U)
    where(argmax(-(rho - t)**2, rho), t=rho / 2) == rho / 2
    where(k**3 + k, k=where(solve(k**3 + k - t, k), t={C1})) == {C1}; solve(k**3 + k - t, k) == t
    where(sum(x * exp(x.T @ b), s), b=solve(sum(x * (w - exp(x.T @ b)), s), b)) == sum(x * w, {S1})
    solve(sum({A1} - k, {S1}), k) == mean({A1}, {S1}); quantile({A1}, 1, s) >= quantile({A1}, rho, s)
    sum(pairs(abs({A1} - other({A1})), s, per=unit), s) == pairs(abs({A1} - other({A1})), s)
    pairs({A1} * other({A2}), r, per=unit) == {A1} * sum({A2}, r)
    pairs((y > other(y)) / {A1}, s_d, per=unit) * {A1} == size(s_d) - pairs(other(y) >= y, s_d, per=unit)
""")
FORMAT_1 = Grammar(
    "fuzz", TERMS, RULES, listed("single; equal; whole; one; constant; weights; some; signed")
)
