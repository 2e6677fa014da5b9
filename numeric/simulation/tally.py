"""Running sums of fixed size over replicates, and the figures and errors that they give."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimata.numeric.dataset import Array

# Every measure is a smooth function of the means of these, so their covariance gives its error.
TERMS = ("error", "squared_error", "truth", "variance", "covered", "empirical", "law", "guaranteed")


class Figure(NamedTuple):
    value: float
    se: float


@dataclass
class Tally:
    """Mean and scatter of independent draws: single replicates, or means of dependent ones."""

    draws: int
    mean: Array
    scatter: Array
    runs: int
    undefined: int

    @classmethod
    def of(cls, terms: Array, undefined: int, *, dependent: bool) -> "Tally":
        """From one row per term and one column per replicate."""
        runs = terms.shape[1]
        mean = terms.sum(axis=1) / max(runs, 1)
        centred = (terms - mean[:, None])[:, : 0 if dependent else runs]
        return cls(
            min(runs, 1) if dependent else runs,
            mean,
            np.einsum("in,jn->ij", centred, centred),
            runs,
            undefined,
        )

    def add(self, other: "Tally") -> None:
        draws, gap = self.draws + other.draws, other.mean - self.mean
        share = other.draws / max(draws, 1)
        self.scatter = self.scatter + other.scatter + np.outer(gap, gap) * self.draws * share
        self.mean, self.draws = self.mean + gap * share, draws
        self.runs, self.undefined = self.runs + other.runs, self.undefined + other.undefined

    def figure(self, measure: str) -> Figure:
        """By the delta method. NaN if fewer than two independent draws were defined."""
        if self.draws < 2:
            return Figure(np.nan, np.nan)
        if measure == "coverage_spread":
            at = TERMS.index("covered")
            spread = float(np.sqrt(self.scatter[at, at] / (self.draws - 1)))
            return Figure(spread, spread / np.sqrt(2 * (self.draws - 1)))
        with np.errstate(all="ignore"):
            value, slopes = _measure(measure, dict(zip(TERMS, self.mean, strict=True)), self.runs)
            gradient = np.array([slopes.get(term, 0) for term in TERMS])
            variance = gradient @ self.scatter @ gradient / (self.draws * (self.draws - 1))
        return Figure(float(value), float(np.sqrt(np.maximum(variance, 0))))


@dataclass
class Tallies:
    """Of the runs that have an estimate, and of those that have a variance too."""

    estimates: Tally
    variances: Tally
    negative: int  # such a variance counts in the means, and its run has no interval that covers

    def add(self, other: "Tallies") -> None:
        self.estimates.add(other.estimates)
        self.variances.add(other.variances)
        self.negative += other.negative


def _measure(name: str, mean: Mapping[str, float], runs: int) -> tuple[float, dict[str, float]]:
    """The measure, and its derivatives by the means of the terms."""
    bias, unbias = mean["error"], runs / (runs - 1)
    spread = (mean["squared_error"] - bias**2) * unbias
    by_spread = {"squared_error": unbias, "error": -2 * bias * unbias}
    match name:
        case "mean":
            return bias + mean["truth"], {"error": 1, "truth": 1}
        case "relative_bias":
            return 100 * bias / mean["truth"], {"error": 100 / mean["truth"]}
        case "rmse":
            root = np.sqrt(mean["squared_error"])
            return root, {"squared_error": 0.5 / root}
        case "empirical_variance":
            return spread, by_spread
        case "sd":
            return np.sqrt(spread), {k: v / (2 * np.sqrt(spread)) for k, v in by_spread.items()}
        case "variance_ratio":
            ratio = mean["variance"] / spread
            return ratio, {k: -v * ratio / spread for k, v in by_spread.items()} | {
                "variance": 1 / spread
            }
    term = _PLAIN_MEANS[name]
    return mean[term], {term: 1}


_PLAIN_MEANS = {
    "bias": "error",
    "mean_variance": "variance",
    "coverage": "covered",
    "empirical_coverage": "empirical",
    "conditional_coverage": "law",
    "guarantee": "guaranteed",
}
