"""The flags of `estimate` for each family with a reader of its own, as signatures."""

from pathlib import Path
from typing import Annotated

import typer

Clusters = Annotated[
    list[str] | None, typer.Option(help="Column of clusters; one for each stage, outermost first.")
]
Sizes = Annotated[
    list[str] | None, typer.Option(help="Column with the population count of a stage, likewise.")
]
Lonely = Annotated[
    str | None, typer.Option(help="For a stratum with one unit: certain, centre or average.")
]


def multiphase(
    formula: Annotated[
        str | None, typer.Option(help='The model, as in "volume ~ height + stand".')
    ] = None,
    phase: Annotated[
        str | None, typer.Option(help="Column with the deepest sample: 0, 1 or 2 (field).")
    ] = None,
    area: Annotated[
        str | None, typer.Option(help="Column of small areas; without it, global.")
    ] = None,
    cluster: Annotated[str | None, typer.Option(help="Column of clusters.")] = None,
    reduced: Annotated[str | None, typer.Option(help="The regressors known in phase 0.")] = None,
    means: Annotated[
        Path | None, typer.Option(help="File of exact means, one row per area.")
    ] = None,
    weights: Annotated[str | None, typer.Option(help="Column of boundary weights.")] = None,
    gain: Annotated[
        bool, typer.Option("--gain", help="Add the gain over the one-phase mean.")
    ] = False,
) -> None:
    """Small-area and global means from a forest inventory."""


def domain(
    formula: Annotated[str | None, typer.Option(help='The model, as in "y ~ x1 + x2".')] = None,
    domain: Annotated[str | None, typer.Option(help="Column of domains.")] = None,
    weights: Annotated[str | None, typer.Option(help="Column of design weights.")] = None,
    totals: Annotated[
        Path | None, typer.Option(help="File with each domain's N and totals.")
    ] = None,
    stratum: Annotated[str | None, typer.Option(help="Column of strata.")] = None,
    cluster: Clusters = None,
    size: Sizes = None,
    lonely: Lonely = None,
    ratio: Annotated[
        bool, typer.Option("--ratio", help="The ratio forms, for one regressor.")
    ] = False,
    constants: Annotated[
        str | None, typer.Option(help="Column of the fit's variance constants.")
    ] = None,
    group: Annotated[
        str | None, typer.Option(help="Column of groups, for the grouped forms.")
    ] = None,
    group_totals: Annotated[
        Path | None, typer.Option(help="File with each group's N and totals.")
    ] = None,
) -> None:
    """Domain totals from a weighted sample."""


def survey(
    response: Annotated[
        list[str] | None, typer.Option(help="Column of numbers or categories; repeatable.")
    ] = None,
    statistic: Annotated[
        str | None, typer.Option(help="total, mean, ratio, median or quantile; by default mean.")
    ] = None,
    denominator: Annotated[str | None, typer.Option(help="Column under a ratio.")] = None,
    domain: Annotated[
        list[str] | None, typer.Option(help="Column of domains; several are crossed.")
    ] = None,
    weights: Annotated[str | None, typer.Option(help="Column of design weights.")] = None,
    stratum: Annotated[str | None, typer.Option(help="Column of strata.")] = None,
    cluster: Clusters = None,
    size: Sizes = None,
    lonely: Lonely = None,
    calibrate: Annotated[
        str | None, typer.Option(help='Variables with known totals, as in "sex + age".')
    ] = None,
    totals: Annotated[Path | None, typer.Option(help="File with N and their totals.")] = None,
    probability: Annotated[
        str | None, typer.Option(help="Column of inclusion probabilities, in place of weights.")
    ] = None,
    interval: Annotated[
        str | None, typer.Option(help="For shares: student, logit or beta; by default student.")
    ] = None,
    fraction: Annotated[
        list[str] | None, typer.Option(help="Column with a stage's sampling fraction, for --size.")
    ] = None,
    replicates: Annotated[
        str | None, typer.Option(metavar="PATTERN", help='Replicate weights, as in "rep*".')
    ] = None,
    replication: Annotated[
        str | None, typer.Option(help="Their kind: jackknife, brr, fay, sdr or bootstrap.")
    ] = None,
    fay: Annotated[float | None, typer.Option(help="Fay's coefficient, such as 0.5.")] = None,
    scale: Annotated[
        float | None, typer.Option(help="The multiple of the replicates' squared changes.")
    ] = None,
    quantile: Annotated[
        list[float] | None, typer.Option(help="Share of a quantile, such as 0.25; repeatable.")
    ] = None,
    raking: Annotated[
        bool, typer.Option("--raking", help="Calibrate by raking, which keeps weights above 0.")
    ] = False,
    versus: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Give each other domain less this one.")
    ] = None,
    deff: Annotated[bool, typer.Option("--deff", help="Add the design effect.")] = False,
    where: Annotated[
        str | None, typer.Option(help='A subpopulation, as in "age >= 18". The design stays whole.')
    ] = None,
) -> None:
    """Totals, means, shares, ratios and quantiles from a survey with weights."""


def twostage(
    response: Annotated[str | None, typer.Option(help="Column of the response.")] = None,
    cluster: Annotated[
        str | None, typer.Option(help="Column of clusters, in sample and frame.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(help="Column with the size of the row's cluster.")
    ] = None,
    frame: Annotated[Path | None, typer.Option(help="File with one row for every cluster.")] = None,
    measure: Annotated[
        str | None, typer.Option(help="The frame's column of size measures.")
    ] = None,
    power: Annotated[float | None, typer.Option(help="g in v(x) = x^g; by default 1.")] = None,
    mu: Annotated[float | None, typer.Option(help="Known mean, for Kelly-Cumberland.")] = None,
    beta: Annotated[float | None, typer.Option(help="Known slope of the sizes, likewise.")] = None,
    rho: Annotated[float | None, typer.Option(help="Known correlation, likewise.")] = None,
) -> None:
    """The population total from a two-stage sample."""


FLAGS = (multiphase, domain, survey, twostage)
