"""Normal forms of formulas with expectations, and the divisors that they rely on.

    expect(mean(y, s))  becomes  sum(y, unit) / N,  relying on n and N not being 0

Draws are averaged out one at a time, the last first. A term in which a draw enters a divisor or a
function stays an unknown, so only its linearity is used.
"""

from collections.abc import Collection, Hashable, Sequence
from functools import reduce
from weakref import proxy

from estimata.registry.language.definedness import Certainties, divisor
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import (
    WHOLE,
    Node,
    Variable,
    constant,
    has_expectation,
    make,
    variable,
)
from estimata.registry.records.draws import original
from estimata.registry.unfolding.statement import Setting
from estimata.registry.work import Budget
from estimata.symbolic.algebra.inverses import Blocks
from estimata.symbolic.algebra.normal_form import Normaliser, Strategy
from estimata.symbolic.algebra.obstacles import GaveUp, Obstacle
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Atom,
    Mono,
    Poly,
    Term,
    accumulate,
    add,
    frozen,
    scale,
    subtract,
)
from estimata.symbolic.algebra.trees import Terms
from estimata.symbolic.expectation.divisors import Divisors
from estimata.symbolic.expectation.laws import DrawPlan
from estimata.symbolic.expectation.moments import Moments, NotPolynomial
from estimata.symbolic.expectation.partial_fractions import (
    CanonicalSums,
    Contents,
    GenericAlgebra,
    over,
)
from estimata.symbolic.expectation.redraws import Worlds, is_redrawn
from estimata.symbolic.expectation.vector_moments import Scalars
from estimata.symbolic.prover.strategies import first_draws

_WORK = 3_000_000


class Averager(Normaliser):
    """`roots` are defined, and `premises` hold.

    With `assumes`, a population is taken to be as large as its moments need, and `missing` says so.
    Else such a moment stays an unknown. `by_continuity` may divide by a parameter that can be 0,
    which is valid in an identity that no premise ties down.
    """

    sums: CanonicalSums

    def __init__(
        self,
        setting: Setting,
        roots: Sequence[Node],
        premises: Sequence[Node],
        budget: Budget,
        *,
        assumes: bool = False,
        by_continuity: bool = False,
        whole: Collection[Node] = (),
    ) -> None:
        self.worlds, self._assumes = Worlds(), assumes
        self.roots_in_worlds = [self.worlds.renamed(root) for root in roots]
        self._premises = [self.worlds.renamed(premise) for premise in premises]
        algebra = GenericAlgebra(_WORK, budget)
        self.contents, self.divisors = Contents(algebra), Divisors(algebra)
        self.obstacle: Obstacle | None = None  # why a term has no closed form
        self.small: list[Poly] = []  # the divisors of the moments that may be zero
        self._plans: dict[Node, DrawPlan] = {}
        self._averages: dict[Hashable, Poly] = {}
        self._complete = [
            *setting.family.complete,
            *(original(d).name for d in setting.family.copied),
        ]
        certain = Certainties(self.roots_in_worlds, self._premises, self._complete)
        strategy = Strategy(opens_sums=True, splits_vectors=True, by_continuity=by_continuity)
        super().__init__(algebra, setting, strategy, certain, {*map(self.worlds.renamed, whole)})
        self.pairs.nests = not has_expectation(*roots)
        self._everywhere = self._drawn = self._reach([])
        self._state_equations()
        self._plans = {draw: DrawPlan(proxy(self), draw) for draw in self.worlds.draws.values()}
        self._forget()
        self._learn_all()

    def _sums(self, levels: list[int], *, equal_groups: bool) -> CanonicalSums:
        return CanonicalSums(self.algebra, levels, equal_groups=equal_groups)

    def _forget(self) -> None:
        self._known = {node: found for node, found in self._known.items() if node.op == "variable"}
        self.sums.forget()

    def _state_equations(self) -> None:
        """A premise that fixes a sum or a symbol is used wherever that stands."""
        for premise in self._premises:
            if premise.data == "==" and not has_expectation(premise) and self._is_plain(premise):
                _ = self._state(*premise.args) or self._state(*premise.args[::-1])

    def _state(self, node: Node, other: Node) -> bool:
        algebra, divisors = self.algebra, self.divisors
        own, value = self.scalar(node), self.scalar(other)
        atom = next(algebra.atoms_in(own), None)
        if atom is None or own != algebra.of(atom) or atom.kind not in ("sum", "variable"):
            return False
        circular = self.contents(atom.id) & self.contents.of(value)
        if atom.indicator or circular or algebra.inherited(value)["depth"] > atom.depth:
            return False
        if floor := divisors.floor(own):
            divisors.learn_sign(add(value, scale(UNIT, -floor[0])), strict=floor[1])
        if value and not divisors.doubtful(own):
            divisors.learn_nonzero(value)
        if atom.kind == "sum":
            self.sums.state(atom, value)
        else:
            self._known[node] = [[value]]
        self._forget()
        return True

    def _is_plain(self, node: Node) -> bool:
        """Whether every division within it is known to be allowed."""
        return not self.doubts_about(node)

    def _reach(self, drawn: list[Node]) -> Certainties:
        """What is defined in every unit, if each unit gets into each of these samples at times."""
        nodes = [node for root in self.roots_in_worlds for node in root.walk()]
        reach = [node.data[1] for node in nodes if node.operator.sums]
        # A statement about one unit that never looks outside it is one about a whole population.
        reach += [root.depth for root in self.roots_in_worlds if root.variables]
        complete: list[Node | str] = [*self._complete, *drawn]
        level = min(reach, default=WHOLE)
        return Certainties(
            self.roots_in_worlds,
            (*self._premises, *first_draws(self.family)),
            complete,
            level=level,
            averaged=True,
        )

    def _learn_all(self) -> None:
        self._learn_from(self._everywhere, any_world=True)
        for plan in (plan for plan in self._plans.values() if not plan.kind.repeats):
            for part in (
                plan.parts
                if plan.draw.args[1].op == "sum" or plan.draw.data.symbol in self.worlds.given
                else ()
            ):
                self.divisors.learn_sign(subtract(part.units, part.size), strict=False)
        drawn: list[Node] = []
        for _ in range(2):
            drawn = []
            for plan in (plan for plan in self._plans.values() if not plan.kind.is_error):
                outer = (self.algebra.atoms[index].node for index in plan.symbol.implies)
                sure = plan.eligible == UNIT or (
                    plan.symbol.implies and all(node in drawn for node in outer)
                )
                if (
                    sure
                    and not any(map(self.divisors.doubtful, plan.chances))
                    and all(plan.chances)
                ):
                    drawn.append(variable(plan.draw.data.symbol))
            self._drawn = self._reach(drawn)
            self._learn_from(self._drawn, any_world=False)

    def _learn_from(self, certain: Certainties, *, any_world: bool) -> None:
        """Smaller terms first: a normal form counts only once its own divisions are allowed."""
        found = [(node, None) for node in certain.nonzero if node.shape == SCALAR]
        premises = [(node, node) for node in self._premises] if any_world else []
        for node, premise in sorted(
            [*found, *premises], key=lambda pair: (pair[0].size, not pair[1])
        ):
            if has_expectation(node) or not self._is_plain(node):
                continue
            if premise:
                self._learn_premise(premise)
                continue
            poly = self.scalar(node)
            marks = self._marks(poly)
            # Some sample has the unit, with all of its outer units.
            if (
                marks
                and not any_world
                and all(
                    mark.node and certain.occupied(mark.node, mark.depth, mark.depth)
                    for mark in marks
                )
            ):
                poly = self._at(poly, marks, UNIT)
            if poly and (any_world or not any(map(is_redrawn, self.contents.of(poly)))):
                self.divisors.learn_nonzero(poly)

    def _learn_premise(self, premise: Node) -> None:
        first = premise.args[0]
        if premise.data == "==" and first.op == "pairs" and premise.args[1] is constant(0):
            failing = first.args[0]
            everywhere = (
                first.args[1] is constant(1)
                and failing.op == "-"
                and failing.args[0] is constant(1)
            )
            if everywhere and failing.args[1].op == "compare":
                self._learn_premise(failing.args[1])
            return
        gap = subtract(*map(self.scalar, premise.args))
        for side in {"<": (-1,), ">": (1,), "=": (1, -1)}[premise.data[0]]:
            self.divisors.learn_sign(scale(gap, side), strict="=" not in premise.data)

    def variable(self, symbol: Variable) -> Atom:
        if not is_redrawn(symbol):
            return super().variable(symbol)
        eligible = self.scalar(self.worlds.draws[symbol].args[0])
        outer = list(self.algebra.atoms_in(eligible)) if symbol.kind == "sample" else []
        if len(eligible) != 1 or not all(atom.indicator for atom in outer):
            raise GaveUp(f"the units that {symbol.name} is drawn from are no sample")
        return self.algebra.atom(
            "variable",
            symbol,
            symbol.name,
            depth=self.depth(symbol.depth),
            indicator=symbol.kind == "sample",
            implies=frozenset(index for atom in outer for index in (atom.id, *atom.implies)),
            node=variable(symbol),
        )

    def _marks(self, poly: Poly) -> list[Atom]:
        atoms = self.algebra.atoms_in(poly)
        return [
            a for a in atoms if a.kind == "variable" and a.node and a.node.data.kind == "sample"
        ]

    def _at(self, poly: Poly, marks: Sequence[Atom], value: Poly) -> Poly:
        return reduce(lambda own, mark: self.algebra.substituted(own, mark.id, value), marks, poly)

    def _cases(self, operand: Node) -> list[tuple[Poly, Poly]]:
        """A count within a stage is its size where the stage before has reached, and else 0."""
        if not (poly := self.scalar(operand)):
            raise GaveUp("a divisor is always zero")
        marks = self._marks(poly)
        if len(marks) != 1:
            return [(UNIT, poly)]
        inside = self.algebra.of(marks[0])
        cases = [
            (inside, self._at(poly, marks, UNIT)),
            (subtract(UNIT, inside), self._at(poly, marks, {})),
        ]
        # Elsewhere the term is undefined, so no sum can have evaluated it.
        return [case for case in cases if case[1]]

    def _reciprocal(self, operand: Node) -> Poly:
        algebra = self.algebra
        return add(*(algebra.times(at, over(algebra, own)) for at, own in self._cases(operand)))

    def _doubts(self, node: Node) -> list[Poly | Node]:
        operand = divisor(node)
        if operand is not None and operand.shape == SCALAR:
            if not any(map(is_redrawn, operand.variables)) and self.certain.positive(operand):
                return []
            return [f for _, poly in self._cases(operand) for f in self.divisors.doubtful(poly)]
        if operand is None and (node.op, node.data) != ("function", "sqrt"):
            return []
        sure = self._everywhere if any(map(is_redrawn, node.variables)) else self._drawn
        return [] if node in sure.defined or (operand is None and sure.is_safe(node)) else [node]

    def doubts_about(self, root: Node) -> list[Poly | Node]:
        return [doubt for part in root.walk("solve") for doubt in self._doubts(part)]

    def equations(self) -> list[Poly]:
        own = (node for node in self._premises if node.data == "==" and self._is_plain(node))
        stated = [poly for node in own if (poly := subtract(*map(self.scalar, node.args)))]
        return [*stated, *self.root_equations()]

    def missing(self) -> list[Poly | Node]:
        """The divisors that may be zero in some unit, and other doubtful operations."""
        nodes = dict.fromkeys(node for root in self.roots_in_worlds for node in root.walk("solve"))
        for node in (
            node for node in nodes if node in self._everywhere.nonzero and has_expectation(node)
        ):
            if node.shape == SCALAR and self._is_plain(node):
                self.divisors.learn_nonzero(self.scalar(node))
        found = [doubt for node in nodes for doubt in self._doubts(node)]
        found += self.small if self._assumes else []
        return list({frozen(d) if isinstance(d, dict) else d: d for d in found}.values())

    def quotient(self, above: list[Poly], below: list[Poly]) -> Poly:
        """A moment of the design. It is 0 where there are too few units, and so a zero below."""
        algebra = self.algebra
        if not all(below):
            return {}
        doubts = [factor for poly in below for factor in self.divisors.doubtful(poly)]
        if any(map(is_redrawn, self.contents.of(*doubts))):
            raise NotPolynomial("the number of units to draw from is random")
        self.small += doubts
        if doubts and not self._assumes:
            top = algebra.times(UNIT, *above)
            bottom = algebra.times(UNIT, *(poly for poly in below if self.divisors.doubtful(poly)))
            key, facts = (frozen(top), frozen(bottom)), algebra.inherited(top, bottom)
            atom = algebra.atom("unknown", key, [top, bottom], **facts)
            self.sums.quotients.add(atom)
            sure = (over(algebra, poly) for poly in below if not self.divisors.doubtful(poly))
            return algebra.times(algebra.of(atom), *sure)
        return algebra.times(UNIT, *above, *(over(algebra, poly) for poly in below))

    def on_diagonal(self, poly: Poly) -> Poly:
        joints = {
            self.family.variables[d.joint]: d.parameter
            for d in self.family.draws.values()
            if d.joint
        }

        def same(node: Node) -> Node:
            if not node.paired:
                return node
            if node.op == "variable" and node.data not in joints:
                raise NotPolynomial(f"{node.data.name} of a unit with itself has no name")
            if node.op == "variable":
                return variable(self.family.variables[joints[node.data]])
            return (
                same(node.args[0])
                if node.op == "other"
                else make(node.op, *map(same, node.args), data=node.data)
            )

        return self.scalar(same(Terms(self).poly(poly)))

    def _normalise(self, node: Node) -> Blocks:
        if node.op == "double_sum":
            weights, body, mask = node.args
            product = make("*", weights, make("*", body, make("other", body)))
            return self.blocks(make("pairs", product, mask, data=node.data))
        if node.op != "expect":
            return super()._normalise(node)
        found = self.blocks(node.args[0])
        for draw in (draw for draw in node.args[3:] if draw not in self._plans):
            self._plans[draw] = DrawPlan(proxy(self), draw)  # of a fact outside the statement
        for plan in self._in_order([self._plans[draw] for draw in node.args[3:]]):
            found = [[self._average(poly, plan) for poly in row] for row in found]
        return found

    def _in_order(self, plans: list[DrawPlan]) -> list[DrawPlan]:
        """The last draw first. Copies of a unit share its error, which must wait for them."""
        copied = [depth for depth, draw in self.family.copied.items() if not draw.kind.continuous]
        errors = (plan for plan in plans if plan.kind.is_error)
        late = [plan for plan in errors if any(depth <= plan.symbol.depth for depth in copied)]
        if any(is_redrawn(symbol) for plan in late for symbol in plan.draw.variables):
            raise GaveUp("an error of units that may be drawn twice depends on the draws")
        return [*(plan for plan in reversed(plans) if plan not in late), *reversed(late)]

    def _average(self, poly: Poly, plan: DrawPlan) -> Poly:
        algebra, symbol = self.algebra, plan.draw.data.symbol
        scalars = Scalars(self, symbol)
        moments = Moments(self, plan.law(scalars.shielded))
        total: Poly = {}
        for (mono, word), value in poly.items():
            fixed, random = moments.split(mono)
            if not any(symbol in self.contents(index) for index, _ in word):
                fixed_word, word = word, ()
            else:
                fixed_word = ()
            if (key := (symbol, random, word)) not in self._averages:
                try:
                    self._check_copies(plan, (random, word))
                    scalar, template = scalars.apart((random, word))
                    self._averages[key] = scalars.together(moments.of_poly(scalar), template)
                except NotPolynomial as error:
                    self.obstacle = self.obstacle or error.obstacle
                    self._averages[key] = (
                        self._unknown(plan, (random, word))
                        if word
                        else self._unknown_mean(plan, random)
                    )
            accumulate(total, algebra.times({(fixed, fixed_word): value}, self._averages[key]))
        return total

    def _check_copies(self, plan: DrawPlan, term: Term) -> None:
        """A copy stands for its unit only in what the two have in common."""
        drawn = plan.draw.data.symbol
        for atom in self.algebra.atoms_in({term: 1}) if plan.kind.repeats else ():
            if drawn in self.contents(atom.id) and atom.kind in ("sum", "dot", "trace"):
                self._check_copies(
                    plan, atom.payload[2:4] if atom.kind == "sum" else ((), atom.payload)
                )
            elif atom.depth >= plan.symbol.depth:
                for symbol in (v for v in self.contents(atom.id) if isinstance(v, Variable)):
                    own = symbol.kind == "sample" or (
                        symbol.kind == "error" and plan.kind.continuous
                    )
                    if own and symbol.depth >= drawn.depth and symbol != drawn:
                        raise NotPolynomial(f"{symbol.name} is held while units are drawn again")

    def _unknown_mean(self, plan: DrawPlan, mono: Mono) -> Poly:
        return self._unknown(plan, (mono, ()))

    def _unknown(self, plan: DrawPlan, term: Term) -> Poly:
        """An expectation is linear even where it has no closed form, so equal terms cancel."""
        algebra, (_, word) = self.algebra, term
        symbol = plan.draw.data.symbol
        others = [v for v in self.contents.of({term: 1}) if isinstance(v, Variable) and v != symbol]
        others.sort(key=lambda other: (other.name, other.copy))
        parts = [self.scalar(arg) for arg in plan.draw.args]
        parts += [algebra.of(self.variable(other)) for other in others]
        facts = {"depth": algebra.inherited({term: 1})["depth"]}
        sides = {"rows": algebra.rows(word[0]), "cols": algebra.cols(word[-1])} if word else {}
        return algebra.of(algebra.atom("unknown", (symbol, term), parts, **facts, **sides))
