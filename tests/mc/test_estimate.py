import math
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mc import Estimate


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(1.23456789, 3e-6), "1.23457 ± 6e-06"),
        (Estimate(0.1904, 0.006), "0.19 ± 7e-03"),
        (Estimate(12345.678, 20), "1.23e+4 ± 7e+01"),
        (Estimate(9.99e-28, 2e-31), "9.99e-28 ± 2e-31"),
        (Estimate(0.5, 0.0), "0.5"),
        (Estimate(math.inf, 0.0), "inf"),
        (Estimate(1.23456789, None, "approximation"), "≈ 1.235"),
    ],
)
def test_it_prints_only_the_digits_that_hold(estimate, text):
    assert str(estimate) == f"{estimate}" == text


@settings(derandomize=True, database=None)
@given(st.floats(1e-20, 1e20), st.floats(1e-14, 1e-2))
def test_the_interval_printed_holds_the_truth_and_no_digit_is_below_the_error(value, share):
    printed, error = map(Decimal, str(Estimate(value, share * value)).split(" ± "))
    assert abs(float(printed) - value) + share * value <= float(error)
    assert share * value <= 1.000001 * 10.0 ** printed.as_tuple().exponent


@settings(derandomize=True, database=None)
@given(st.floats(0.5, 9), st.floats(0.5, 9), st.sampled_from([-0.1, 0.1]), st.sampled_from([-0.2, 0.2]))
def test_arithmetic_encloses_the_truth(a, b, off_a, off_b):
    def formula(x, y, root):
        return root(x * y + 1) - 3 / y + (2 - x) / y

    result = formula(Estimate(a, 0.1), Estimate(b, 0.2), Estimate.sqrt)
    assert abs(result.value - formula(a + off_a, b + off_b, math.sqrt)) <= result.error


def test_arithmetic_keeps_the_weaker_kind():
    bound = Estimate(1, 0.1, "bound")
    assert (2 * bound).kind == "bound"
    assert (bound + Estimate(1, 0.1, "truncated")).kind == "truncated"
    assert bound * Estimate(2, None, "approximation") == Estimate(2, None, "approximation")


def test_what_is_unknown_has_an_infinite_error():
    assert Estimate(math.nan, 0).error == (1 / Estimate(1, 2)).error == math.inf


def test_it_converts_to_a_float():
    assert (float(Estimate(2.5, 0.1)), f"{Estimate(2.5, 0.1):.2f}") == (2.5, "2.50")
