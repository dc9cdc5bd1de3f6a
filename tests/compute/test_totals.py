"""Totals, and the moments that come from them, stay exact where plain words would overflow."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcepi.compute.totals import add_totals
from hpcepi.engines.sums import summed
from hpcepi.estimates.errors import moments


@given(st.integers(0, 2**32 - 9), st.lists(st.integers(0, 7), min_size=2, max_size=30), st.sampled_from([1, 10**8]))
def test_variance_is_exact_for_huge_close_times(base, offsets, repeats):
    values = [base + offset for offset in offsets]
    totals = {name: part * np.uint64(repeats) for name, part in summed("x", np.array(values)[:, None]).items()}
    count, mean = len(values) * repeats, Fraction(sum(values), len(values))
    variance = repeats * sum((value - mean) ** 2 for value in values) / (count - 1)
    result = moments(totals, "x", count)
    assert result.deviation[0] ** 2 == pytest.approx(float(variance), rel=1e-14)
    assert result.error[0] ** 2 == pytest.approx(float(variance / count), rel=1e-14)


def test_totals_widen_before_they_wrap():
    totals = {"x.sum": np.array([2**32 - 1], np.uint32)}
    add_totals(totals, {"x.sum": np.array([1], np.uint32)})
    assert totals["x.sum"][0] == 2**32
