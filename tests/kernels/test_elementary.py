"""`log` and `**` against float64, and against C's rules for special arguments."""

import numpy as np
import pytest

from pew_kernels.rules.arithmetic import ON_ARRAYS

power, log = ON_ARRAYS["**"], ON_ARRAYS["log"]
SPECIAL = np.float32([0, -0.0, 1, -1, 2, -2, 3, -3, 0.5, -0.5, 2**24, -(2**24), 1e38, np.inf, -np.inf, np.nan])


@pytest.fixture(autouse=True)
def without_warnings():
    with np.errstate(all="ignore"):
        yield


def bases(where):
    rng = np.random.default_rng(0)
    if where == "near one":
        return (1 + rng.uniform(-0.5, 0.5, 100_000) * 10 ** rng.uniform(-7, 0, 100_000)).astype(np.float32)
    return rng.integers(1, 0x7F800000, 100_000, dtype=np.uint32).view(np.float32)


@pytest.mark.parametrize("where", ["anywhere", "near one"])
def test_a_logarithm_is_within_a_millionth(where):
    x = bases(where)
    np.testing.assert_allclose(log(x), np.log(x.astype(float)), rtol=1e-6)


@pytest.mark.parametrize("where", ["anywhere", "near one"])
def test_a_power_is_within_a_millionth_over_the_whole_range_of_floats(where):
    x = bases(where)
    x = x[x != 1]
    y = (np.random.default_rng(1).uniform(-125, 127, len(x)) / np.log2(x.astype(float))).astype(np.float32)
    np.testing.assert_allclose(power(x, y), x.astype(float) ** y.astype(float), rtol=1e-6)


def test_the_first_whole_powers_are_exact():
    x = np.concatenate([bases("anywhere"), -bases("near one"), SPECIAL])
    for y, expected in enumerate([np.ones_like(x), x, x * x]):
        np.testing.assert_array_equal(power(x, np.float32(y)), expected)


def test_special_arguments_go_as_in_c():
    x, y = (each.ravel() for each in np.meshgrid(SPECIAL, SPECIAL))
    for found, expected in [(power(x, y), np.power(x, y)), (log(SPECIAL), np.log(SPECIAL))]:
        np.testing.assert_allclose(found, expected, rtol=1e-6)
        is_number = ~np.isnan(expected)
        assert (np.signbit(found) == np.signbit(expected))[is_number].all()
