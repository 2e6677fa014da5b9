"""Typed trees back to syntax, with every known quantity and sample folded into its name."""

from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import Syntax
from estimata.registry.language.tree import GROUP, WHOLE, Node
from estimata.registry.records import models
from estimata.registry.unfolding.unfold import Unfolder


class Folder:
    def __init__(self, unfold: Unfolder) -> None:
        family = unfold.family
        self._levels = {GROUP: family.design.groups.name, GROUP + 1: family.design.rows.name}
        self._names: dict[Node, str] = {}
        self._samples: dict[tuple[Node, int, int], str] = {}
        for name, record in family.names.items():
            if isinstance(record, models.Quantity) and record.takes:
                continue
            try:
                node = unfold.formula(name)
            except FormulaError:  # a condition may rule a quantity out
                continue
            if node.op != "constant":
                self._names.setdefault(node, name)
            if isinstance(record, models.Sample):
                depths = family.depths[record.level], family.depths[record.per]
                self._samples.setdefault((node, *depths), name)

    def fold(self, node: Node) -> Syntax:
        if node in self._names:
            return Syntax("name", self._names[node])
        args = tuple(map(self.fold, node.args))
        match node.op:
            case "constant" | "zero":
                return _number(node.data if node.op == "constant" else 0)
            case "variable":
                return Syntax("name", node.data.name)
            case "length":
                return Syntax("call", "length", (Syntax("name", "+".join(node.data)),))
            case "sum" | "double_sum":
                return Syntax("call", node.op, (*args[:-1], self._sample(node, args[-1])))
            case "integer_power":
                return Syntax("**", args=(*args, _number(node.data)))
            case "power" | "compare":
                return Syntax(node.data or "**", args=args)
            case "function":
                return Syntax("call", node.data, args)
            case "block":
                first, last = node.data
                blocks = [
                    Syntax("call", "block", (*args, _number(k + 1))) for k in range(first, last)
                ]
                return blocks[0] if len(blocks) == 1 else Syntax("call", "stack", tuple(blocks))
            case "argmax":
                return Syntax("call", "argmax", (args[0], Syntax("name", node.data.name)))
            case "inv" | "stack" | "max" | "expect":
                return Syntax("call", node.op, args)
        return Syntax(node.op, args=args)

    def _sample(self, node: Node, mask: Syntax) -> Syntax:
        over, per = node.data
        if name := self._samples.get((node.args[-1], over, per)):
            return Syntax("name", name)
        within = "" if per == WHOLE else f" of the {self._levels[per]}"
        return Syntax("name", f"each {self._levels[over]}{within} with {mask}")


def _number(value: object) -> Syntax:
    top, _, bottom = str(value).lstrip("-").partition("/")
    node = Syntax("number", top)
    node = Syntax("/", args=(node, Syntax("number", bottom))) if bottom else node
    return Syntax("neg", args=(node,)) if str(value).startswith("-") else node
