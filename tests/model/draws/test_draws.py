import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hpcepi.model import draws

WORDS = st.integers(0, 2**64 - 1)


def words(*values):
    return np.array(values, np.uint64)


def path_keys(links, seed=0):
    people = draws.person_keys(map(str, range(links + 1)), seed)
    return draws.link_keys(people[:-1], people[1:], ordered=False)


def geometric(beta, bits):
    scales = draws.scales_of(np.array([-math.log1p(-beta)]))
    return draws.delays_from_bits(draws.Links(0, True, None, None, None, scales), bits)


def delay_grid(beta, links, samples, seed=0):
    bits = draws.random_bits(path_keys(links, seed), np.arange(samples)[:, None])
    return geometric(beta, bits).astype(np.int64)


def test_bits_are_the_published_splitmix64_stream():
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert draws.random_bits(words(1234567), np.arange(3)).tolist() == expected


@given(WORDS, WORDS)
def test_multiply_high(a, b):
    assert draws.multiply_high(words(a), words(b))[0] == a * b >> 64


@given(WORDS, st.integers(0, 63))
def test_exponential_is_the_logarithm(bits, shift):
    bits = bits >> shift | 1
    exponential = int(draws.unit_exponential(words(bits))[0]) / 2**draws.EXPONENTIAL_BITS
    assert exponential == pytest.approx(-math.log(bits / 2**64), abs=1e-10)


def test_exponential_never_rises_across_its_cells():
    edges = [(cell << 55 >> zeros) + step for cell in range(256, 512) for zeros in range(56) for step in range(-3, 4)]
    values = draws.unit_exponential(words(*sorted(edges))).astype(object)
    assert (np.diff(values) <= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("beta", [0.9, 0.5, 0.1, 0.001])
def test_delays_fit_the_geometric_distribution_into_the_tail(beta):
    delays = delay_grid(beta, 2000, 1000).ravel()
    tails = np.concatenate([np.linspace(1, 0.02, 50), np.geomspace(0.01, 1e-5, 10)])
    edges = np.unique(np.floor(np.log(tails) / np.log1p(-beta)))
    expected = -np.diff(np.append((1 - beta) ** edges, 0)) * len(delays)
    observed = np.bincount(np.searchsorted(edges, delays) - 1)
    assert delays.min() == 1
    assert stats.chisquare(observed, expected).pvalue > 0.001


@pytest.mark.parametrize("beta", [0.5, 0.1, 1e-6])
def test_the_far_tail_has_its_exact_share_of_the_bits(beta):
    for chance in (1e-6, 1e-9, 1e-12):
        steps = round(math.log(chance) / math.log1p(-beta))
        boundary = math.exp(steps * math.log1p(-beta)) * 2**64
        around = words(int(boundary * (1 - 5e-7)), int(boundary * (1 + 5e-7)))
        assert geometric(beta, around).tolist() == [steps + 1, steps]


def test_neighbouring_samples_edges_and_seeds_are_independent():
    grid, next_seed = delay_grid(0.1, 1000, 1000, seed=1), delay_grid(0.1, 1000, 1000, seed=2)
    pairs = [(grid[1:], grid[:-1]), (grid[:, 1:], grid[:, :-1]), (grid[1:, 1:], grid[:-1, :-1])]
    for a, b in [*pairs, (grid, next_seed), (grid[1:], next_seed[:-1]), (grid[:-1], next_seed[1:])]:
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / math.sqrt(a.size)
        joint = np.histogram2d(a.ravel(), b.ravel(), [1, 2, 4, 7, 12, 20, 40, 1000])[0]
        assert stats.chi2_contingency(joint).pvalue > 0.001


def test_only_directed_links_tell_their_ends_apart():
    a, b = draws.person_keys("ab", 0)[:, None]
    assert draws.link_keys(a, b, ordered=False) == draws.link_keys(b, a, ordered=False)
    assert draws.link_keys(a, b, ordered=True) != draws.link_keys(b, a, ordered=True)
