"""Splits the sums of a vector that ends in the area's indicator, block by block.

    sum(stack(z, g) @ stack(z, g).T, s)  is built from  sum(z @ z.T, s), sum(g * z, s), sum(g, s)

The block without the indicator is then the sum that other estimators need too, and is taken once.

It does not apply if z or the weights differ by area.
"""

from functools import cache, lru_cache

from estimata.numeric.kernels.summands import is_outer_product, outside, weight_and_core, within
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.tree import WHOLE, Node, constant, is_constant, make, zero

Blocks = tuple[Node, Node]


@lru_cache(maxsize=1024)
def bordered(root: Node) -> Node:
    blocks: dict[Node, Blocks] = {}

    def stacked(vector: Node, border: Node) -> Node:
        blocks[node := make("stack", vector, border)] = (vector, border)
        return node

    @cache
    def visit(given: Node) -> Node:
        if not given.args or given.operator.binds:
            return given
        args = [*map(visit, given.args)]
        if given.op == "*" and constant(1) in args:
            return args[is_constant(args[0], 1)]
        node, first = make(given.op, *args, data=given.data), blocks.get(args[0])
        match node.op, args:
            case "stack", [vector, border] if (
                border.op == "variable" and border.data.kind == "area"
            ):
                return node if vector.per_area else stacked(vector, border)
            case "/", [_, divisor] if first and divisor.depth == WHOLE == node.depth:
                return stacked(*(make("/", part, divisor) for part in first))
            case "-", [_, other] if first and other in blocks:
                return stacked(
                    *(make("-", *pair) for pair in zip(first, blocks[other], strict=True))
                )
            case "sum", [body, mask] if node.depth == WHOLE:
                if first:
                    return stacked(*(_sum(part, mask, node) for part in first))
                weight, core = weight_and_core(body)
                vector = core.args[0] if is_outer_product(core) else core
                if (
                    vector in blocks
                    and core.args[1:] == (make("T", vector),)
                    and not weight.per_area
                ):
                    return _of_products(weight, blocks[vector], mask, node)
        return node

    return visit(root)


def _inside(body: Node, mask: Node, over: int) -> Node:
    """Where all members are rows of the area, its indicator is 1."""
    return within(body, over) if is_constant(outside(mask, over), 0) else body


def _sum(body: Node, mask: Node, like: Node) -> Node:
    return make("sum", _inside(body, mask, like.data[0]), mask, data=like.data)


def _of_products(weight: Node, blocks: Blocks, mask: Node, like: Node) -> Node:
    vector, border = blocks[0], _inside(blocks[1], mask, like.data[0])
    bodies = [
        make("@", vector, make("T", vector)),
        make("*", border, vector),
        make("*", border, border),
    ]
    sums = [make("sum", tidy("*", weight, body), mask, data=like.data) for body in bodies]
    if border.op == "-" and is_constant(border.args[0], 1) and border.args[1].op == "/":
        # The indicator less its mean is 0. If that mean is undefined, so is the other block's.
        above, below = border.args[1].args
        sums[1:] = [zero(own.shape) if above is below else own for own in sums[1:]]
    return make("bordered", *sums)
