"""Pictures of estimates and of simulation results."""

import io
from pathlib import Path
from threading import RLock
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from estimata.output.files import PLOT_SUFFIXES, checked_suffix, write_files
from estimata.output.formats import cell_text
from estimata.registry.records.documents import PathLike

# Users' labels are text, never mathematics.
_TURN = RLock()  # Matplotlib has one style for the whole process
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_MARKERS = "osD^v<>PX*"
_MOST_LABELS = 60


def _save(figure: Figure, path: PathLike) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=checked_suffix(path, PLOT_SUFFIXES)[1:], dpi=130)
    write_files({Path(path): buffer.getvalue()})


def _dots(
    axes: Any, table: pd.DataFrame, rows: str, series: str, value: str, low: Any, high: Any
) -> None:
    """One line of the picture for each label in `rows`, with a dot and bar for each series."""
    positions, labels = pd.factorize(table[rows])
    names = list(dict.fromkeys(table[series]))
    for at, name in enumerate(names):
        own = (table[series] == name).to_numpy()
        heights = positions[own] + 0.7 * ((at + 0.5) / len(names) - 0.5)
        axes.hlines(heights, low[own], high[own], color=f"C{at % 10}", linewidth=1.2)
        axes.plot(
            table[value][own],
            heights,
            _MARKERS[at % 10],
            color=f"C{at % 10}",
            markersize=4,
            label=name,
        )
    step = -(-len(labels) // _MOST_LABELS)
    axes.set_yticks(range(0, len(labels), step), [cell_text(label) for label in labels[::step]])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.grid(axis="x", alpha=0.3)


def plot_estimates(table: pd.DataFrame, level: float, path: PathLike) -> None:
    first_column = str(table.columns[0])
    if list(table.columns[:2]) == ["response", "domain"]:
        table = table.assign(response=table["response"] + ", " + table["domain"])
    with _TURN, rc_context(_STYLE):
        figure = Figure(figsize=(8, min(2 + 0.2 * len(table), 24)), layout="constrained")
        axes = figure.subplots()
        by_area = first_column != "estimator"
        table = table if by_area else table.assign(series="")
        _dots(
            axes,
            table,
            first_column,
            "estimator" if by_area else "series",
            "estimate",
            table["ci_low"],
            table["ci_high"],
        )
        axes.set(xlabel=f"estimate, with its {100 * level:g} % interval", ylabel=first_column)
        if by_area:
            figure.legend(
                loc="outside upper center",
                frameon=False,
                ncols=1 + (table["estimator"].nunique() > 4),
            )
        _save(figure, path)


def plot_study(table: pd.DataFrame, coverage_scale: int, path: PathLike) -> None:
    table = table.drop_duplicates(["series", "scenario", "area", "given", "measure"])
    conditional = table["series"].isin(table["series"][table["given"] != ""])
    overall = table[(table["given"] == "") & (~conditional | bool(conditional.all()))]
    overall = overall.assign(row=overall["series"] + ", " + overall["area"])
    nominal = {
        "coverage": 0.95 * coverage_scale,
        "variance_ratio": 1,
        "conditional_coverage": 0.95 * coverage_scale,
        "guarantee": None,
    }
    measures = [m for m in nominal if (overall["measure"] == m).any()] or [table["measure"].iloc[0]]
    biased = table[(table["given"] != "") & table["measure"].isin(["relative_bias", "bias"])]
    panels = list(biased.groupby(["scenario", "area", "measure"], sort=False))[:6]
    overall = overall[overall["measure"].isin(measures)]
    height = min(2 + overall["row"].nunique() * (0.12 + 0.04 * overall["scenario"].nunique()), 24)
    with _TURN, rc_context(_STYLE):
        figure = Figure(figsize=(12, height + 3.5 * bool(panels)), layout="constrained")
        top, bottom = (
            np.ravel(cast(Any, figure.subfigures(2, height_ratios=[height, 3.5])))
            if panels
            else (figure, figure)
        )
        for at, (axes, measure) in enumerate(
            zip(np.ravel(top.subplots(1, len(measures))), measures, strict=True)
        ):
            # Every panel gets every line and scenario, so that they share labels and colours.
            own = overall.assign(
                reproduced=overall["reproduced"].where(overall["measure"] == measure)
            )
            _dots(
                axes,
                own,
                "row",
                "scenario",
                "reproduced",
                own["reproduced"] - 2 * own["se"],
                own["reproduced"] + 2 * own["se"],
            )
            axes.set_xlabel(f"{measure.replace('_', ' ')}, with two standard errors")
            axes.tick_params(labelleft=at == 0)
            if (mark := nominal.get(measure)) is not None:
                axes.axvline(mark, color="black", linewidth=0.8)
        top.legend(
            *axes.get_legend_handles_labels(), loc="outside upper center", frameon=False, ncols=5
        )
        if panels:
            _conditional_bias(bottom, panels)
        _save(figure, path)


def _conditional_bias(figure: Any, panels: list[Any]) -> None:
    for axes, ((scenario, area, measure), rows) in zip(
        np.ravel(figure.subplots(1, len(panels))), panels, strict=True
    ):
        for name, own in rows.groupby("series", sort=False):
            sizes = own["given"].str.rpartition(" = ")[2].astype(int)
            axes.errorbar(sizes, own["reproduced"], 2 * own["se"], label=name, linewidth=1)
        axes.axhline(0, color="black", linewidth=0.8)
        label = "relative bias, %" if measure == "relative_bias" else "bias"
        axes.set(
            title=f"{scenario}, {area}",
            xlabel=rows["given"].iloc[0].rpartition(" = ")[0],
            ylabel=label,
        )
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", frameon=False, ncols=5
    )
