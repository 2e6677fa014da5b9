"""Lays out which estimators reduce to which: one layered picture per connected set of entries."""

from collections.abc import Sequence
from typing import NamedTuple

from estimata.handbook.content import Reduction

BOX_WIDTH, BOX_HEIGHT = 158, 40
_STEP_X, _STEP_Y = 182, 92


class Arrow(NamedTuple):
    reduction: Reduction
    path: str
    label: tuple[int, int]


class Picture(NamedTuple):
    width: int
    height: int
    boxes: dict[str, tuple[int, int]]  # the top left corner of each entry
    arrows: list[Arrow]


def pictures(reductions: Sequence[Reduction]) -> list[Picture]:
    """Arrows between ids with different last words are drawn apart, or one picture has them all."""
    alike = [e for e in reductions if e.source.split(".")[-1] == e.target.split(".")[-1]]
    return _connected(alike) + _connected([edge for edge in reductions if edge not in alike])


def _connected(reductions: Sequence[Reduction]) -> list[Picture]:
    sets: list[set[str]] = []
    for source, target, _ in reductions:
        touching = [each for each in sets if each & {source, target}]
        sets = [each for each in sets if each not in touching] + [{source, target}.union(*touching)]
    connected = [[edge for edge in reductions if edge.source in each] for each in sets]
    return [_layout(edges) for edges in sorted(connected, key=lambda e: (-len(e), e[0]))]


def _layout(edges: list[Reduction]) -> Picture:
    layer = dict.fromkeys((name for edge in edges for name in edge[:2]), 0)
    for _ in layer:  # bounded, since users' claims may form a cycle
        for source, target, _conditions in edges:
            layer[target] = min(max(layer[target], layer[source] + 1), len(layer))
    rows = [[name for name in layer if layer[name] == depth] for depth in sorted({*layer.values()})]
    width = max(map(len, rows)) * _STEP_X
    boxes: dict[str, tuple[int, int]] = {}
    for depth, row in enumerate(rows):

        def below_sources(name: str) -> float:
            above = [
                boxes[edge.source][0]
                for edge in edges
                if edge.target == name and edge.source in boxes
            ]
            return sum(above) / len(above) if above else 0

        for at, name in enumerate(sorted(row, key=below_sources)):
            left = (width - len(row) * _STEP_X + _STEP_X - BOX_WIDTH) // 2
            boxes[name] = (left + at * _STEP_X, 4 + depth * _STEP_Y)
    arrows = [Arrow(edge, *_path(boxes[edge.source], boxes[edge.target])) for edge in edges]
    return Picture(width, len(rows) * _STEP_Y - _STEP_Y + BOX_HEIGHT + 8, boxes, arrows)


def _path(start: tuple[int, int], end: tuple[int, int]) -> tuple[str, tuple[int, int]]:
    """The curve, and a point beside its middle."""
    lean = max(-40, min(40, (end[0] - start[0]) // 4))
    x1, y1 = start[0] + BOX_WIDTH // 2 + lean, start[1] + BOX_HEIGHT
    x2, y2 = end[0] + BOX_WIDTH // 2 - lean, end[1]
    # An arrow that skips a layer bows out, so that it does not seem to stop at a box there.
    bow = 0 if y2 - y1 < _STEP_Y else (BOX_WIDTH if x2 >= x1 else -BOX_WIDTH)
    x, y = (x1 + x2) // 2, (y1 + y2) // 2
    return f"M{x1} {y1} Q{x + bow} {y} {x2} {y2}", (x + bow // 2 + 7, y)
