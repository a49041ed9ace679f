"""Every pair of options gives each group, and each series of a cube, the result of its own fit."""

import numpy as np
import pandas as pd
import pytest

from pairs import ALLOWED, FEW_OPTIONS, covering, frame
from support import assert_close

PLAIN = covering([p for p in ALLOWED if not {"by", "dim"} & p.options.keys()], FEW_OPTIONS)


def assert_is_its_fit(layer, plain):
    # A group has no curve beyond its own rows, where a default grid may reach.
    served = np.isfinite(layer["estimate"]).all(set(layer["estimate"].dims) - {"eval_point"})
    assert served.mean() > 0.7
    kept = dict.fromkeys({"eval_point", "eval_point_2"} & set(plain.dims), served.values)
    for name, wanted in plain.isel(kept).data_vars.items():
        if (name != "band_critical" and name != "band_rbc") or served.all():
            assert_close(
                layer[name].isel(kept, missing_dims="ignore").transpose(*wanted.dims),
                wanted,
                name=name,
            )


@pytest.mark.parametrize("pair", PLAIN, ids=str)
def test_a_group_and_a_series_equal_the_plain_fit(quiet, pair):
    other = frame().assign(**{pair.outcome: pair.other_outcome()})
    tables = [frame().assign(station=0), other.assign(station=1)]
    # Each station has units of its own, as the plain fit's design does.
    tables[0]["stratum"] += 10
    groups = pair.fit(pd.concat(tables, ignore_index=True), by="station").compute()
    grid = {"eval": groups["eval_point"].values, "neval": None}
    plain = pair.fit(other, **grid).compute()
    assert_is_its_fit(groups.isel(station=1), plain)
    if "chunks" not in pair.options:
        values = np.array([table[pair.outcome] for table in tables])
        cube = frame().to_xarray().assign({pair.outcome: (("station", "row"), values)})
        assert_is_its_fit(pair.fit(cube, dim="row", **grid).isel(station=1), plain)
        lazy = pair.fit(
            cube.assign({pair.outcome: cube[pair.outcome].chunk(station=1)}), dim="row", **grid
        )
        assert lazy["estimate"].chunks
        assert_is_its_fit(lazy.isel(station=1).compute(scheduler="synchronous"), plain)
