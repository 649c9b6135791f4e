"""Put columns on one grid of ticks, with no overflow and no rounding that was not asked for."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.column import DECIMAL_LIMIT, Column, as_written, pack
from flowbatch._time.units import common_unit


def min_and_max(values: NDArray[Any]) -> tuple[int, int]:
    return (int(values.min()), int(values.max())) if len(values) else (0, 0)


def affine(values: NDArray[Any], factor: int, offset: int = 0) -> NDArray[Any]:
    """values x factor + offset, for a positive factor: int64 if it fits, else Python integers."""
    if factor == 1 and offset == 0 and values.dtype == np.int64:
        return values
    low, high = min_and_max(values)
    fits = max(-(low * factor + offset), high * factor + offset) < 2**63
    if not fits or values.dtype == object or factor >= 2**63:
        return np.asarray(values.astype(object) * factor + offset, np.int64 if fits else object)
    # The result fits, so arithmetic modulo 2**64 gives it, whatever wraps on the way.
    result: Ints = values.astype(np.int64, copy=False) * factor
    result += (offset + 2**63) % 2**64 - 2**63
    return result


def divide(values: NDArray[Any], divisor: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Quotients and remainders, even for a divisor past int64."""
    values = values.astype(object) if divisor >= 2**63 else values
    return values // divisor, values % divisor


def count(column: Column, unit: Fraction, origin: int = 0) -> NDArray[Any]:
    """Count a column in a unit that divides its own, from an origin."""
    return affine(column.values, column.unit // unit, -origin)


def saturate(values: NDArray[Any]) -> Ints:
    """Clip to NEVER either way. No batch starts that far off, so any further is the same."""
    return np.asarray(np.clip(values, -NEVER, NEVER), np.int64)


def as_floats(column: Column) -> NDArray[np.float64]:
    # Python integers can be too large for a float, and then are as good as no limit.
    values = (
        np.clip(column.values, -1e300, 1e300) if column.values.dtype == object else column.values
    )
    return np.asarray(values, np.float64) / float(1 / column.unit)


def add(first: Column, second: Column) -> Column:
    """Job by job; missing where the second is."""
    missing = np.broadcast_to(second.missing, first.missing.shape)
    if not (first.exact and second.exact):
        values = as_floats(first) + as_floats(second)
        return replace(first, values=values, unit=Fraction(1), missing=missing)
    unit = common_unit(first.unit, second.unit)
    left, right = count(first, unit), count(second, unit)
    if max(map(abs, min_and_max(left))) + max(map(abs, min_and_max(right))) >= 2**63:
        left, right = left.astype(object), right.astype(object)
    return replace(first, values=left + right, unit=unit, missing=missing)


def snap(column: Column, resolution: Fraction, *, up: bool) -> Column:
    """Round to multiples of the resolution."""
    sign = -1 if up else 1  # rounding up is rounding the negative down
    if column.exact:
        ratio = column.unit / resolution
        scaled = affine(column.values, ratio.numerator)
        if ratio.denominator >= 2**63:
            scaled = scaled.astype(object)
        values = scaled // ratio.denominator + (up & (scaled % ratio.denominator != 0))
    elif float(np.abs(column.values).max()) < DECIMAL_LIMIT / resolution.denominator:
        # Compare with the float that each multiple stands for, so that 0.3 is three tenths.
        floats, (top, bottom) = sign * column.values, resolution.as_integer_ratio()
        nearest = np.rint(floats.astype(np.float64) * bottom / top)
        beyond = (nearest * top / bottom).astype(floats.dtype) > floats
        values = sign * (nearest - beyond).astype(np.int64)
    else:
        values = pack([sign * (sign * as_written(x) // resolution) for x in column.values])
    return replace(column, values=values, unit=resolution)


def exact_sum(values: Ints) -> int:
    """Sum non-negative values, past 2**63 if need be."""
    if int(values.max(initial=0)) * len(values) < 2**63:
        return int(values.sum())
    return (int((values >> 32).sum()) << 32) + int((values & 0xFFFFFFFF).sum())


def is_before(times: Column, moment: Fraction) -> Mask:
    times.require_exact()
    return ~times.missing & (times.values < math.ceil(moment / times.unit))


def whole_steps(ticks: Ints, step: int) -> Ints:
    """Times in steps of that many ticks, rounded down. NEVER stays as it is."""
    return ticks if step == 1 else np.where(ticks < NEVER, ticks // step, NEVER)
