"""The engine of the plane, against sums over every row."""

import numpy as np
import pytest

from naive import plane as naive
from smoothband_engine.plane import boxes, moments, passes, tiles
from smoothband_engine.plane.boxes import BoxedRows, ProductKernel
from smoothband_engine.plane.sites import Knots, PooledSites, TileSites
from support import assert_close

LAWS = {
    "even": lambda random, n: random.random((n, 2)),
    "far from 0": lambda random, n: 1e6 + random.lognormal(size=(n, 2)),
    "tied": lambda random, n: 1.0 * random.integers(7, size=(n, 2)),
}


def sample(law, n, seed=0):
    """Return rows in strips, which keeps neighbours together, with values and windows."""
    random = np.random.default_rng(seed)
    places = LAWS[law](random, n)
    places = places[np.lexsort([places[:, 1], places[:, 0].argsort().argsort() * 8 // n])]
    h = places.std(axis=0) * np.exp(random.uniform(-1.5, 2, (12, 2)))
    centres = places[random.integers(n, size=12)]
    windows = np.hstack([centres, np.ceil(h) if law == "tied" else h])
    return places, random.normal(size=n) + 1, windows


@pytest.mark.parametrize(("power", "degree"), [(1, 2), (1, 4), (2, 4)])
@pytest.mark.parametrize(("code", "name"), list(enumerate(naive.KERNELS)))
@pytest.mark.parametrize(
    ("law", "n"), [("even", 1), ("even", 50_001), ("far from 0", 3000), ("tied", 3000)]
)
def test_sums_and_counts_are_those_of_the_rows(law, n, code, name, power, degree):
    places, values, windows = sample(law, n)
    windows[:, 2:] += n == 1
    cloud, kernel = BoxedRows.of(*places.T), ProductKernel.of(code, power)
    got = moments.sums(cloud, moments.moments_of(cloud, values, kernel, degree), kernel, windows)
    for line, count, window in zip(got, boxes.count(cloud, kernel, windows), windows, strict=True):
        want = naive.sums(places, values, window, name, power, degree)
        np.testing.assert_allclose(line, want, rtol=0, atol=1e-9 * np.abs(want).max())
        assert count == np.count_nonzero(naive.frame(places, window, name)[1])


def test_a_window_with_a_missing_bandwidth_is_empty():
    cloud = BoxedRows.of(*sample("even", 200)[0].T)
    assert boxes.count(cloud, ProductKernel.of(0), np.array([[0.5, 0.5, np.nan, 1]])) == 0


def test_scores_by_unit_and_by_row():
    (places, y, windows), random = sample("even", 9000), np.random.default_rng(1)
    (weights, fitted), factors = random.normal(size=(2, 12, 6)), random.random(9000)
    cloud, kernel, units = (
        BoxedRows.of(*places.T),
        ProductKernel.of(0),
        random.integers(9, size=9000),
    )
    got = passes.by_unit(
        cloud, passes.Polynomials.of(windows, weights, fitted), kernel, factors, y, units, 9
    )
    lines = np.zeros((12, 9000))
    for reached, rows, piece in passes.by_row(
        cloud, passes.Polynomials.of(windows, weights), kernel, factors
    ):
        lines[reached, rows] = piece
    for k, window in enumerate(windows):
        design, near = naive.frame(places, window)
        assert_close(lines[k], want := factors * near * (design @ weights[k]))
        assert_close(got[k], np.bincount(units, want * (y - design @ fitted[k])))


def test_the_keys_number_the_tiles():
    places, numbers = (
        sample("even", 20_000)[0],
        np.random.default_rng(0).permutation(12).reshape(3, 4),
    )
    edges = np.array([0, 0.1, 0.7, 1]), np.linspace(0, 1, 5)
    keys = tiles.sort_keys(*places.T, edges, numbers, np.array([0.5, 0.25]))
    across, up = (np.interp(x, e, np.arange(e.size)) for x, e in zip(places.T, edges, strict=True))
    assert_close(keys, numbers[across.astype(int), up.astype(int)] + across % 1 / 2 + up % 1 / 4)


def test_the_sums_of_tiles():
    (places, y, _), random = sample("even", 300), np.random.default_rng(2)
    cuts, (weights, precisions), planes = (
        np.array([0, 0, 120, 300]),
        random.random((2, 300)),
        random.random((3, 9)),
    )
    rows = tiles.Tiled(*map(np.ascontiguousarray, places.T), y, cuts, np.array([0.3, 0.6]))
    design, tile = naive.frame(places, np.array([0.3, 0.6, 1, 1]))[0], np.repeat([1, 2], [120, 180])
    lines = np.hstack([design, design[:, :3] * y[:, None]]) * weights[:, None]
    assert_close(tiles.plane_sums(rows, weights), np.eye(3)[tile].T @ lines)
    basis = np.zeros((3, 3, 3))
    basis[:, *np.tril_indices(3)] = planes[:, 3:]
    leverage = precisions * np.square(np.einsum("nkt,nt->nk", basis[tile], design[:, :3])).sum(
        axis=1
    )
    scores, variances = (
        weights * (y - (planes[tile, :3] * design[:, :3]).sum(axis=1)),
        weights**2 / precisions,
    )
    want = np.eye(3)[tile].T @ np.column_stack([scores**2, variances * (1 - leverage), variances])
    assert_close(tiles.residual_sums(rows, weights, precisions, planes), want)
    lattice = random.random((4, 5, 2))
    assert_close(
        tiles.rectangle_sums(lattice, np.array([[1, 3, 0, 4]])), lattice[1:3, :4].sum(axis=(0, 1))
    )


@pytest.mark.parametrize("stray", [0, 1e12])
@pytest.mark.parametrize("h", [(0.9, 0.7), (0.5, 6.0)])
def test_the_selectors_fits_are_those_of_the_pooled_sites(h, stray):
    random, h = np.random.default_rng(3), np.array(h)
    a, b, total = random.normal(size=(3, 1500))
    a[0] += stray
    sites = TileSites(a, b, random.uniform(1, 2, 1500), total, *random.uniform(1, 2, (2, 1500)))
    cells = PooledSites.of(sites, np.minimum(h / 3, 0.4))
    nodes, fits = cells.sites, cells.fits(h, 6)
    places, means = np.column_stack(nodes[:2]), cells.mean_nearby(nodes.total, h)
    assert_close(nodes.total, np.bincount(cells.of_site, total))
    assert (np.abs(places[cells.of_site] - np.column_stack([a, b])) <= cells.sides).all()
    assert_close(cells.fits(h, 3)[:5], fits[:5])
    for k, place in enumerate(places):
        inside = naive.frame(places, window := np.append(place, h))[1] > 0
        assert_close(
            [fits[4, k], means[k]],
            [nodes.size @ inside, np.average(nodes.total, weights=nodes.size * inside)],
        )
        if inside.sum() > 20:
            solver = naive.solver(places[inside], nodes.weight[inside], window, 3)
            assert_close(fits[:3, k], solver @ (nodes.total / nodes.weight)[inside] / [1, *h], 1e-7)
            assert_close(fits[5, k], naive.wald(nodes.take(inside), window), 1e-7)


def test_the_mean_of_the_knots():
    knots, points = (
        Knots(*np.random.default_rng(4).uniform(0.2, 2, (6, 70))),
        np.array([[1.0, 0.5], [9, -9]]),
    )
    far = ((knots.a - points[:, :1]) * knots.across) ** 2 + (
        (knots.b - points[:, 1:]) * knots.up
    ) ** 2
    weights = knots.weight / (1 + far) ** 6
    assert_close(knots.mean_at(points), weights @ knots.value / weights.sum(axis=1))
