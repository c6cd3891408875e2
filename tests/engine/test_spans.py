"""Sums over spans equal direct sums to rounding, however unlike the terms outside a span are."""

import numpy as np
import pytest

from msxr.engine import spans


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("times", [0, 1, 2, 31, 32, 33, 64, 97, 160, 700])
def test_sums_equal_direct_sums_over_hundreds_of_orders_of_magnitude(times, delayed):
    rng = np.random.default_rng(times)
    first, past = np.sort(rng.integers(times + 1, size=(2, 600)), axis=0)
    past[::3] = np.minimum(first[::3] + rng.integers(40, size=200), times)
    first *= delayed
    inside = (first[:, None] <= np.arange(times)) & (np.arange(times) < past[:, None])
    by_time, by_row = (10.0 ** rng.uniform(-1, 1, (size, 2)) for size in (times, 600))
    by_time[::211] *= 1e200
    by_row[:30:3] *= 1e200

    close = np.testing.assert_allclose
    close(spans.sum_within(first, past, by_time), inside @ by_time, rtol=1e-13)
    close(spans.sum_covering(first, past, by_row, times), inside.T @ by_row, rtol=1e-13)
    owner, weight = np.arange(600) % 7, rng.random(600)
    totals = spans.sum_within_by_owner(first, past, by_time, weight, owner, 7)
    close(totals, (np.eye(7)[owner].T * weight) @ inside @ by_time, rtol=1e-13)
    left = rng.random((600, 3))
    products = spans.products_covering(first, past, left, by_row, times)
    with_ones = spans.products_covering(first, past, left, by_row, times, ones=True)
    close(with_ones, np.dstack([inside.T @ left, products]), rtol=1e-13)
    close(products, np.einsum("nt,na,nb->tab", inside, left, by_row), rtol=1e-13)
