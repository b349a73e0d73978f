"""The pieces that the search's exactness rests on, against NumPy."""

import weakref
from typing import NamedTuple

import numba
import numpy as np
import pytest

from noma_des.compiled.doubles import store_exp2, store_log2
from noma_des.compiled.kernel import inline, kernel
from noma_des.compiled.lanes import WIDTH, load, store
from noma_des.compiled.unboxing import lasting
from noma_des.radio.channel import MAX_SINR, MIN_SINR
from noma_des.scheduling.search.efficiency import SLACK_BITS, shannon_bits

SINRS = np.geomspace(MIN_SINR, MAX_SINR, WIDTH * 20_000).reshape(-1, WIDTH)


@numba.njit
def factors_and_bits(sinr, decay):
    factors, bits = np.empty_like(sinr), np.empty_like(sinr)
    for row in range(len(sinr)):
        store_log2(factors, sinr, row, 0, 1.0)
        store_exp2(factors, factors, row, 0, -decay)
        store(bits, row, 0, shannon_bits(load(sinr, row, 0)))
    return factors, bits


@pytest.mark.parametrize("decay", [0.0, 0.4, 1.0])
def test_factors_are_as_precise_as_float64_allows(decay):
    np.testing.assert_allclose(factors_and_bits(SINRS, decay)[0], SINRS**-decay, rtol=2e-14)


def test_rounding_takes_less_than_half_of_the_room_in_a_bound():
    room = factors_and_bits(SINRS, 0.0)[1] - np.log2(1 + SINRS)
    assert 0.5 * SLACK_BITS < room.min() < room.max() < 1.5 * SLACK_BITS


def test_a_helper_without_machine_code_of_its_own_can_still_raise():
    @inline
    def checked(x):
        if x < 0:
            raise ValueError("negative")
        return 2 * x

    caller = numba.njit(lambda x: checked(x) + 1)
    assert caller(3) == 7
    with pytest.raises(ValueError, match="negative"):
        caller(-1)


@lasting
class Scaled(NamedTuple):
    values: np.ndarray
    factor: float


@kernel
def difference(first, second):
    return first.values[-1] * first.factor - second.values[-1] * second.factor


def test_a_lasting_tuple_is_read_anew_whenever_it_is_another():
    other = Scaled(np.ones(1), 1.0)
    for n in range(1, 50):  # short-lived ones, which would be given each other's addresses
        assert difference(Scaled(np.arange(n + 1.0), 2.0), other) == 2 * n - other.values[0]
        other.values[0] += 1
    kept = weakref.ref(other.values)
    del other
    assert kept() is not None
    for _ in range(2):
        difference(Scaled(np.ones(1), 1.0), Scaled(np.ones(1), 1.0))
    assert kept() is None


def test_a_large_tuple_is_read_but_not_kept():
    large, small = Scaled(np.ones(1_000_001), 3.0), Scaled(np.ones(1), 1.0)
    assert [difference(small, small), difference(large, small), difference(small, small)] == [0, 2, 0]
    kept = weakref.ref(large.values)
    del large
    assert kept() is None


def test_lasting_tuples_may_take_turns():
    tuples, zero = [Scaled(np.array([float(n)]), n + 1.0) for n in range(3)], Scaled(np.zeros(1), 0.0)
    for n in np.random.default_rng(1).integers(3, size=60):
        assert difference(tuples[n], zero) == n * (n + 1)


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="only NUMBA_BOUNDSCHECK=1 turns the checks on")
def test_the_checks_catch_a_wrong_type_and_a_wrong_index():
    @kernel
    def copy_lanes(values, column):
        store(values, 0, 0, load(values, 1, column))

    copy_lanes(values := np.zeros((2, 2 * WIDTH)), WIDTH)
    with pytest.raises(IndexError):
        copy_lanes(values, WIDTH + 1)
    with pytest.raises(TypeError, match="No matching definition"):
        copy_lanes(values[:, ::2], 0)
