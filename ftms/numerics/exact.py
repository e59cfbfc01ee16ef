"""Products and quotients with their rounding errors, for phases that run to billions of turns."""

import numpy as np

from ftms.arrays import Floats

_SPLITTER = 2.0**27 + 1


def product_with_error(left: Floats, right: float) -> tuple[Floats, Floats]:
    """The rounded product and what the rounding lost (Dekker 1971)."""
    product = left * right
    left_high = left * _SPLITTER - (left * _SPLITTER - left)
    right_high = right * _SPLITTER - (right * _SPLITTER - right)
    left_low, right_low = left - left_high, right - right_high
    return (
        product,
        left_high * right_high - product + left_high * right_low + left_low * right_high + left_low * right_low,
    )


def quotient_with_error(dividend: Floats, divisor: float) -> tuple[Floats, Floats]:
    quotient = dividend / divisor
    product, error = product_with_error(quotient, divisor)
    return quotient, (dividend - product - error) / divisor


def fraction_of_product(left: Floats, right: float) -> Floats:
    """`left × right` less the nearest whole number, good to 1e-16 however large the product."""
    product, error = product_with_error(left, right)
    return product - np.rint(product) + error
