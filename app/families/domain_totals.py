"""Known domain totals under the names of the spec."""

from estimata.numeric.dataset import Array, scalars, vectors


def total_values(totals: Array, sizes: Array, *, ratio: bool) -> dict[str, Array]:
    """From one column per domain."""
    values = {"N_d": scalars(sizes), "N": scalars(sizes.sum())}
    if ratio:
        return values | {"Xr_d": scalars(totals[-1]), "Xr": scalars(totals[-1].sum())}
    return values | {"X_d": vectors(totals), "X": vectors(totals.sum(axis=1, keepdims=True))}
