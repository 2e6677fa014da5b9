"""The options of `estimate survey`: which go together, and the entries that they ask for."""

from collections.abc import Iterable
from typing import NamedTuple

from estimata.files.table import Source
from estimata.registry.errors import InputError, suggest, warn
from estimata.registry.records.catalogue import Estimator, Family, Names, names_given
from estimata.registry.unfolding.unfolder import with_variants
from estimata.samples.problem import Request

_STATISTICS = ("total", "mean", "ratio", "median", "quantile")
_INTERVALS = ("student", "logit", "beta")
_OF_A_DESIGN = ("stratum", "cluster", "size", "fraction", "lonely")


class Options(NamedTuple):
    response: Names
    statistic: str | None = None
    denominator: str | None = None
    domain: Names = None
    weights: str | None = None
    stratum: str | None = None
    cluster: Names = None
    size: Names = None
    lonely: str | None = None
    calibrate: str | None = None
    totals: Source | None = None
    probability: str | None = None
    interval: str | None = None
    fraction: Names = None
    replicates: str | None = None
    replication: str | None = None
    fay: float | None = None
    scale: float | None = None
    quantile: float | Iterable[float] | None = None
    raking: bool = False
    versus: str | float | None = None
    deff: bool = False
    where: str | None = None

    @property
    def shares(self) -> list[float]:
        """Of the quantiles that were asked for."""
        given = () if self.quantile is None else self.quantile
        return [*dict.fromkeys(map(float, given if isinstance(given, Iterable) else [given]))]

    @property
    def variants(self) -> list[str]:
        return [f"interval-{self.interval}"] * (self.interval not in (None, "student"))


def _choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value not in (None, *choices):
        raise InputError(f"--{flag} has no choice {value!r}. {suggest(str(value), choices)}")


def check(options: Options, request: Request) -> None:
    _choice("statistic", options.statistic, _STATISTICS)
    _choice("interval", options.interval, _INTERVALS)
    if not names_given(options.response):
        raise InputError("estimate survey needs --response.")
    if (options.calibrate is None) != (options.totals is None):
        raise InputError("--calibrate and --totals go together. Give both, or neither.")
    if options.raking and not options.calibrate:
        raise InputError("--raking needs its margins. Give --calibrate and --totals.")
    for first, second in (("weights", "probability"), ("size", "fraction")):
        if getattr(options, first) and getattr(options, second):
            raise InputError(f"--{first} and --{second} say the same. Give one of them.")
    if options.versus is not None and not names_given(options.domain):
        raise InputError("--versus names one of the domains. Give --domain too.")
    if options.versus is not None and (options.deff or options.variants):
        flag = "--deff" if options.deff else f"--interval {options.interval}"
        raise InputError(f"{flag} has no meaning for a difference. Leave out it, or --versus.")
    for share in (share for share in options.shares if not 0 < share < 1):
        raise InputError(f"--quantile must lie between 0 and 1, as 0.25 does, not {share:g}.")
    if options.shares and options.statistic not in (None, "quantile"):
        raise InputError(f"--quantile does not go with --statistic {options.statistic}. Give one.")
    if options.statistic == "quantile" and not options.shares:
        raise InputError("--statistic quantile needs its share, as in --quantile 0.25.")
    _check_replicates(options, request)


def _check_replicates(options: Options, request: Request) -> None:
    if options.replicates is None:
        for flag in (f for f in ("replication", "fay", "scale") if getattr(options, f) is not None):
            raise InputError(
                f'--{flag} is for replicate weights. Name them, as --replicates "rep*".'
            )
        return
    given = [flag for flag in _OF_A_DESIGN if getattr(options, flag)]
    for flag in given + ["variance"] * (request.variance not in ("", "published")):
        raise InputError(
            f"replicate weights already hold the design and give the variance, so --{flag} would "
            "count twice or not at all. Leave out it, or --replicates."
        )
    if not (options.weights or options.probability):
        raise InputError("--replicates needs the weights of the whole sample. Give --weights.")


def chosen_entries(request: Request, options: Options) -> list[Estimator]:
    is_quantile = options.statistic == "median" or bool(options.shares)
    statistic = "quantile" if is_quantile else options.statistic or "mean"
    weights = "raked" if options.raking else "calibrated" if options.calibrate else "weighted"
    entries = request.choose(lambda own: own.axes == {"statistic": statistic, "weights": weights})
    needs = [*options.variants, *["versus"] * (options.versus is not None)]
    if not entries or not request.family.variants.keys() >= set(needs):
        raise InputError(
            "these options need built-in names of the family survey, which your --spec hides. "
            "Rename yours, or leave it out."
        )
    used = used_by(entries, request.family)
    if (options.statistic or is_quantile) and all(
        entry.axes.get("statistic", "mean") != statistic for entry in entries
    ):
        raise InputError(f"no --entry is a {statistic}. Leave out --statistic or --entry.")
    for symbol, given, pair in (
        ("z", options.denominator, "--statistic ratio and --denominator"),
        ("x", options.calibrate, "a calibrated --entry and --calibrate"),
        ("alpha", is_quantile, "an --entry of a quantile and --statistic median or --quantile"),
    ):
        if (symbol in used) != bool(given):
            raise InputError(f"{pair} go together. Give both, or neither.")
    if "ref" in used and options.versus is None:
        raise InputError("an --entry of a difference needs --versus. Name the other domain.")
    if is_quantile and (options.versus is not None or options.variants):
        raise InputError(
            "a quantile has Woodruff's interval, which is for one domain. Leave out --versus and "
            "--interval."
        )
    for entry in (entry for entry in entries if options.deff and "deff" not in entry.parts):
        raise InputError(f"{entry.id} has no design effect. Leave out --deff.")
    if options.raking and all(entry.axes.get("weights") != "raked" for entry in entries):
        warn("--raking has no effect: no --entry is a raked one.", idle_option="raking")
    return entries


def used_by(entries: Iterable[Estimator], family: Family) -> set[str]:
    unfold = with_variants(family)
    return {symbol.name for entry in entries for symbol in unfold.part(entry, "estimate").variables}
