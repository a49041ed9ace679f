"""Any two options give on a dask frame what they give in memory.

A call on partitions takes a second or so. So the pairs share calls, each of several options.
"""

import re

import dask
import dask.dataframe as dd
import pytest
import xarray as xr

from pairs import CALLS, PAIRS, REFUSED, frame, refusal_of
from support import assert_matches

BY_REASON = {refusal_of(pair): pair for pair in REFUSED if "dim" not in pair.options}
WITH_DIM = {pair.function: pair for pair in PAIRS if "dim" in pair.options}


@pytest.fixture
def partitions():
    with dask.config.set(scheduler="synchronous"):
        yield dd.from_pandas(frame(), npartitions=2)


@pytest.mark.parametrize("call", CALLS, ids=str)
def test_a_pair_on_partitions_equals_the_plain_fit(quiet, partitions, call):
    got, want = call.fit(partitions).compute(), call.fit().compute()
    assert_matches(got, want)
    # A lazy fit in memory keeps no covariances between groups.
    got = got if "group_2" in want.dims else got.drop_dims("group_2", errors="ignore")
    xr.testing.assert_allclose(got.coords.to_dataset(), want.coords.to_dataset(), rtol=1e-12)
    assert got.attrs == want.attrs


@pytest.mark.parametrize("pair", BY_REASON.values(), ids=str)
def test_a_refused_pair_gives_the_same_reason(partitions, pair):
    with pytest.raises(ValueError, match=re.escape(refusal_of(pair).reason)):
        pair.fit(partitions)


@pytest.mark.parametrize("pair", WITH_DIM.values(), ids=str)
def test_a_dask_frame_is_no_cube(partitions, pair):
    with pytest.raises((TypeError, ValueError), match="dim"):
        pair._replace(options={"dim": "row"}).fit(partitions)
