"""Read a survey's design from all its rows, before missing values and groups cut them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smoothband._base.errors import listing
from smoothband._input.columns import Column
from smoothband._input.design import Replicates, Strata
from smoothband._input.label_keys import cluster_keys, paired_keys
from smoothband._input.table import DESIGN, Table
from smoothband_engine.fit.part import renumbered
from smoothband_engine.runtime.jit import Floats, Ints

#: The degrees of freedom of replicates are judged from about so many rows.
_PROBED_ROWS = 20_000
#: Factors on the weights are taken for such if their total is this many times off the weights'.
_OTHER_SCALE = 3.0


def _require_complete(table: Table) -> None:
    for column in (column for arg in DESIGN for column in table.columns.get(arg, ())):
        if column.missing() is not None:
            raise ValueError(
                f"The survey's {column.title} has missing values. Every sampled row needs its "
                "place in the design: fill them in, give a weight of 0 to a row that was not "
                "examined, or drop the rows that were never sampled."
            )


def _unit_keys(table: Table, hashed: bool) -> Ints:
    """Return what identifies each row's unit. Partitions need keys that its labels decide."""
    if "cluster" not in table:
        return table.positions()
    clusters = table["cluster"]
    if "strata" not in table:
        return cluster_keys(clusters) if hashed else clusters.values
    if hashed:
        return paired_keys(cluster_keys(table["strata"]), cluster_keys(clusters))
    assert clusters.levels is not None
    return table.get("strata").astype(np.int64) * len(clusters.levels) + clusters.values


def _with_units(table: Table, hashed: bool) -> Table:
    """Replace the design's columns, but for the weights, by the keys of its units."""
    name = table["cluster"].name if "cluster" in table else "row"
    units = Column("cluster", _unit_keys(table, hashed), name, name)
    others = {arg: c for arg, c in table.columns.items() if arg == "weights" or arg not in DESIGN}
    return replace(table, columns=others | {"cluster": [units]}, sampled=None)


def _units(table: Table, hashed: bool) -> pd.DataFrame:
    """Return each unit's key and stratum, and its least and greatest fpc."""
    _require_complete(table)
    if not table.n_input:
        return pd.DataFrame()
    keys, unit = renumbered(_unit_keys(table, hashed))
    units, row = pd.DataFrame({"key": keys, "stratum": 0}), np.empty(keys.size, np.int64)
    if "strata" in table:
        row[unit] = np.arange(unit.size)
        units["stratum"] = np.asarray(table["strata"].levels)[table.get("strata")[row]]
    if "fpc" in table:
        for name, extreme, start in (("least", np.minimum, np.inf), ("most", np.maximum, -np.inf)):
            extreme.at(values := np.full(keys.size, start), unit, table.get("fpc"))
            units[name] = values
    return units


def _drawn_shares(units: pd.DataFrame, counts: pd.Series, title: str) -> Floats:
    """Return the share of each stratum's population that was drawn."""
    by_stratum = units.groupby("stratum", sort=False)
    least, fpc = by_stratum["least"].min(), by_stratum["most"].max()
    least, fpc = least.reindex(counts.index), fpc.reindex(counts.index)
    where = "stratum " * (len(fpc) > 1)
    if (varying := fpc.index[fpc > least]).size:
        raise ValueError(
            f"{title} varies within {where + listing(varying) if where else 'the sample'}. It must "
            "hold the units in the population of each stratum, or the share that was drawn."
        )
    # Among shares, a 1 is a stratum that was taken whole.
    is_share = (fpc < 1) | (fpc.max() == 1 > fpc.min())
    if (small := fpc.index[(fpc <= 0) | (~is_share & (fpc < counts))]).size:
        raise ValueError(
            f"{title} gives a population smaller than its sample: {fpc[small[0]]:g} units, where "
            f"{counts[small[0]]:,} were drawn{f' in stratum {listing(small[:1])}' * bool(where)}. "
            "Pass the number of units in the population, or the share of them that was drawn."
        )
    return np.where(is_share, fpc, counts / fpc)


def _strata(table: Table) -> Strata:
    pieces = [units for units in table.each_sampled(_units, not table.in_memory) if len(units)]
    listed = pd.concat(pieces, ignore_index=True)
    units = listed.drop_duplicates("key").sort_values("key") if len(pieces) > 1 else listed
    stratum, labels = pd.factorize(units["stratum"])
    counts, shares = pd.Series(np.bincount(stratum), labels), np.zeros(len(labels))
    if "fpc" in table:
        shares = _drawn_shares(listed, counts, table["fpc"].title)
    n = counts.to_numpy()
    if (alone := labels[(n == 1) & (shares < 1)]).size:
        if "strata" not in table:
            raise ValueError("The survey has one unit alone, which cannot show a variance.")
        raise ValueError(
            f"Stratum {listing(alone)} of {table['strata'].title} has only one unit, which cannot "
            "show a variance. Merge it with a similar stratum. If its unit was certain to be "
            "drawn, give it an fpc of 1, or make its second-stage units the clusters. If you "
            "filtered the rows, pass them all, and pick the subpopulation with by=."
        )
    places = np.empty(len(units), np.int64)
    places[np.argsort(stratum, stable=True)] = np.arange(places.size)
    df, names = places.size - n.size, ("cluster", "strata", "fpc")
    attrs: dict[str, Any] = {arg: table[arg].name if arg in table else None for arg in names}
    attrs |= {"n_clusters": places.size if "cluster" in table else None, "design_df": df}
    return Strata(
        keys=units["key"].to_numpy(),
        places=places,
        counts=n,
        factors=(1 - shares) * n / np.maximum(n - 1, 1),
        df=max(df, 1),
        unsampled=float(np.average(1 - shares, weights=n)),
        attrs=attrs | {"n_strata": n.size if "strata" in table else None},
    )


def _freedom(weights: Floats, replicates: list[Floats], roots: Floats) -> float:
    """Return how many independent directions the replicates effectively move the weights in."""
    step = max(weights.size // _PROBED_ROWS, 1) | 1
    moves = (np.array([line[::step] for line in replicates]) - weights[::step]) * roots[:, None]
    if not (largest := np.abs(moves).max()):
        raise ValueError("The replicates all equal the weights, and so show no variance.")
    products = (moves / largest) @ (moves / largest).T
    return float(np.clip(np.trace(products) ** 2 / np.square(products).sum(), 1, roots.size - 1))


def _replicates(table: Table, scale: Any) -> Replicates:
    _require_complete(table)
    weights, columns = table.get("weights"), table.columns["replicates"]
    replicates, count = [column.values for column in columns], len(columns)
    if count < 2:
        raise ValueError("replicates must be several columns, one for each replicate.")
    if np.shape(scale) not in ((), (count,)):
        raise ValueError(f"scale must be one number, or one for each of the {count} replicates.")
    ratio = np.mean([line.sum() for line in replicates]) / weights.sum()
    if not 1 / _OTHER_SCALE < ratio < _OTHER_SCALE:
        raise ValueError(
            f"The replicates add up to {ratio:.3g} times the weights. They must be whole weights: "
            "multiply any that are factors by the weights."
        )
    unused = np.flatnonzero(weights == 0)
    if lacking := [column.name for column in columns if column.values[unused].any()]:
        raise ValueError(f"The replicate {lacking[0]!r} weighs a row whose own weight is 0.")
    roots = np.sqrt(np.broadcast_to(np.array(scale, float), count))
    df = _freedom(weights, replicates, roots)
    attrs = {"cluster": None, "n_clusters": None, "replicates": count, "design_df": round(df)}
    attrs |= {"scale": np.array(scale, float).tolist()}
    return Replicates(weights=weights, replicates=replicates, roots=roots, df=df, attrs=attrs)


def with_design(table: Table, scale: Any) -> Table:
    """Return the table of a survey with its design."""
    if not table.in_memory and "cluster" not in table:
        raise ValueError(
            "On partitioned data a Survey needs cluster, since a design of single rows or of "
            "replicates is as large as the data. Call .compute() on the columns that the fit reads."
        )
    design = _replicates(table.sampled or table, scale) if scale is not None else _strata(table)
    return replace(table.changed(partial(_with_units, hashed=not table.in_memory)), design=design)
