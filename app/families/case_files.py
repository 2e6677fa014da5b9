"""The reverse of the readers: a small exact case as the tables and options of `estimate`."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from estimata.families.adapters import has_adapter
from estimata.numeric.parts import half_widths
from estimata.registry.cases.case import Case
from estimata.registry.cases.exact_values import Exact
from estimata.registry.errors import InputError
from estimata.registry.language.tree import GROUP, WHOLE
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.unfolder import unfolder
from estimata.samples.case_tables import sample
from estimata.samples.case_values import Exported, Observed, as_rows, spread

AREA = "G"


def export(observed: Observed, used: Collection[str]) -> Exported:
    """The tables by the name of their option, and the other options. `used` names symbols."""
    writers = {"multiphase": _inventory, "domain": _weighted_sample, "twostage": _two_stage}
    family = observed.unfold.family
    if has_adapter(family):
        return (writers | {"survey": _survey})[family.name](observed, used)
    if not family.is_declared:
        raise InputError(
            f"the family {family.name} has no file layout, so its data cannot be saved."
        )
    return sample(observed, used)


_ORIGINS, _LEVEL = {"Z1_origin": 1, "Z2_origin": 0}, 0.95


def as_read(case: Case, family: Family) -> Case:
    """With the values that a reader works out itself, and that no table carries."""
    if not has_adapter(family):
        return case
    values, symbols = dict(case.values), family.variables
    for name in _ORIGINS.keys() & symbols.keys():
        (cell,) = values[symbols[name]]
        values[symbols[name]] = (tuple(Fraction(k < _ORIGINS[name]) for k in range(len(cell))),)
    for name, symbol in symbols.items():
        if text := getattr(family.names.get(name), "student", ""):
            entry = next(entry for entry in family.defined() if "df" in entry.parts)
            df = Exact(case).number(unfolder(family).formula(text, entry)) or 0
            # Without a degree of freedom there is none, and so large a one leaves no interval.
            point = half_widths(np.ones(1), np.array([float(df)]), _LEVEL)[0] if df > 0 else 1e30
            values[symbol] = ((Fraction(point),),) * case.areas
    return replace(case, values=values)


def _survey(observed: Observed, used: Collection[str]) -> Exported:
    case, (stratum, *clusters, _) = observed.case, observed.unfold.family.levels
    columns: dict[str, Sequence[Any]] = {
        level: [unit + 1 for unit in case.owners(case.innermost, depth)]
        for depth, level in enumerate([stratum, *clusters], 1)
    }
    sizes = [f"N{stage}" for stage, _ in enumerate(clusters, 1)]
    columns |= {name: observed.numbers(name) for name in ("y", "z", "w", *sizes)}
    columns["domain"] = [AREA if inside else "rest" for inside in observed.numbers("d")]
    options: dict[str, Any] = {"response": "y", "domain": "domain", "weights": "w"}
    options |= {"stratum": stratum, "cluster": clusters, "size": sizes}
    options |= {"statistic": "ratio", "denominator": "z"} if "z" in used else {}
    options |= {"quantile": observed.numbers("alpha")[0]} if "alpha" in used else {}
    options |= {"raking": True} if "raking" in used else {}
    if "ref" in used:
        others = zip(columns["domain"], observed.numbers("ref * (1 - d)"), strict=True)
        columns["domain"] = ["other" if is_other else label for label, is_other in others]
        options["versus"] = "other"
    tables = {}
    if "x" in used:
        columns |= (regressors := spread("x", observed("x")))
        options["calibrate"] = " + ".join(["0", *regressors])
        tables["totals"] = as_rows(spread("x", observed("X", WHOLE)))
    return {"data": as_rows(columns, observed.numbers("s")), **tables}, options


def _inventory(observed: Observed, used: Collection[str]) -> Exported:
    first = observed("Z1")
    constant = int(all(vector[0] == 1 for vector in first))
    reduced = spread("z", first, constant) if "Z1" in used else {}
    further = spread("u", observed("Z2")) if "Z2" in used else {}
    phase = [int(k) for k in observed.numbers("s1_c + s2_c")]
    columns: dict[str, Sequence[Any]] = {
        "cluster": [group + 1 for group in observed.case.group_of_row],
        "phase": phase,
        "area": [AREA if inside else None for inside in observed.numbers("I_G")],
        "y": [y if k == 2 else None for y, k in zip(observed.numbers("Y"), phase, strict=True)],
        **reduced,
        **further,
    }
    start = "1" if constant or not reduced else "0"
    options = {
        "formula": "y ~ " + " + ".join([start, *reduced, *further]),
        "phase": "phase",
        "cluster": "cluster",
    }
    if further:
        options["reduced"] = " + ".join([start, *reduced])
    if "I_G" in used:
        options["area"] = "area"
    if "w" in used:
        columns["w"], options["weights"] = observed.numbers("w"), "w"
    tables = {"data": as_rows(columns)}
    if "mu1" in used:
        means = spread("z", observed("mu1", WHOLE), constant)
        means |= spread("u", observed("mu2", WHOLE)) if "mu2" in used else {}
        tables["means"] = as_rows({"area": [AREA], **means})
    return tables, options


def _weighted_sample(observed: Observed, used: Collection[str]) -> Exported:
    ratio = "xr" in used and "x" not in used
    vector, total = ("xr", "Xr") if ratio else ("x", "X")
    regressors = spread("x", observed(vector)) if vector in used else {}
    strata = [group + 1 for group in observed.case.group_of_row]
    columns: dict[str, Sequence[Any]] = {
        "stratum": strata,
        "domain": [AREA if inside else "rest" for inside in observed.numbers("delta")],
        **{name: observed.numbers(name) for name in ("y", "w", "c")},
        **regressors,
    }
    sizes = [*observed.numbers("N_d", WHOLE), *observed.numbers("N - N_d", WHOLE)]
    totals = [*observed(f"{total}_d", WHOLE), *observed(f"{total} - {total}_d", WHOLE)]
    tables = {
        "data": as_rows(columns, observed.numbers("s")),
        "totals": as_rows({"domain": [AREA, "rest"], "N": sizes, **spread("x", totals)}, sizes),
    }
    formula = "y ~ " + (" + ".join(["0", *regressors]) if regressors else "1")
    options: dict[str, Any] = {
        "formula": formula,
        "domain": "domain",
        "weights": "w",
        "stratum": "stratum",
    }
    options |= {"ratio": True} if ratio else {"constants": "c"}
    if "X_g" in used:
        groups: dict[str, Sequence[Any]] = {
            "stratum": sorted(set(strata)),
            "N": observed.numbers("N_g", GROUP),
        }
        tables["group_totals"] = as_rows(groups | spread("x", observed("X_g", GROUP)))
        options["group"] = "stratum"
    return tables, options


def _two_stage(observed: Observed, used: Collection[str]) -> Exported:
    clusters = [group + 1 for group in observed.case.group_of_row]
    units: dict[str, Sequence[Any]] = {
        "cluster": clusters,
        "y": observed.numbers("y"),
        "m": observed.numbers("m"),
    }
    frame = as_rows({"cluster": sorted(set(clusters)), "x": observed.numbers("x", GROUP)})
    options: dict[str, Any] = {"response": "y", "cluster": "cluster", "size": "m", "measure": "x"}
    options["power"] = observed.numbers("g", WHOLE)[0]
    if "beta_true" in used:
        options |= {
            name: observed.numbers(f"{name}_true", WHOLE)[0] for name in ("mu", "beta", "rho")
        }
    return {"data": as_rows(units, observed.numbers("s")), "frame": frame}, options
