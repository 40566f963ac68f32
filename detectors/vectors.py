"""Small kernels on short vectors. Unlike numpy's, they allocate nothing."""

import numpy as np

from heartwire.detectors.intrinsics import larger, smaller
from heartwire.detectors.kernel import Floats, Samples, kernel, reduction_kernel


@kernel
def ratio(value: float, reference: float) -> float:
    """Return the quotient, or -1 while the reference is unknown."""
    return min(value / reference, 1e3) if reference > 0 else -1.0


@reduction_kernel
def dot(left: Samples, right: Samples) -> float:
    total = np.float32(0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return float(total)


@kernel
def normalise(shape: Samples) -> float:
    """Scale ``shape`` to unit length, and return the length it had."""
    length = np.sqrt(dot(shape, shape))
    scale = np.float32(1 / length if length > 0 else 0)
    for i in range(len(shape)):
        shape[i] *= scale
    return float(length)


@reduction_kernel
def mean_size(signal: Samples) -> float:
    """Return the mean magnitude of ``signal``."""
    total = np.float32(0)
    for i in range(len(signal)):
        total += abs(signal[i])
    return float(total) / len(signal)


@reduction_kernel
def largest(signal: Samples) -> float:
    """Return the largest magnitude in ``signal``."""
    peak = np.float32(0)
    for i in range(len(signal)):
        peak = larger(peak, abs(signal[i]))
    return float(peak)


@reduction_kernel
def mean_slope_and_bend(signal: Samples, start: int, stop: int) -> tuple[float, float]:
    """Return the mean magnitudes of the first and second differences."""
    part = signal[start - 1 : stop + 1]
    slope = bend = np.float32(0)
    for i in range(stop - start):
        slope += abs(part[i + 2] - part[i])
        bend += abs((part[i + 2] - part[i + 1]) - (part[i + 1] - part[i]))
    return float(slope) / (stop - start), float(bend) / (stop - start)


@reduction_kernel
def correlation(left: Samples, right: Samples) -> float:
    """Return Pearson's correlation, or 0 if either is constant."""
    left_sum = right_sum = left_square = right_square = product = np.float32(0)
    for i in range(len(left)):
        left_sum += left[i]
        right_sum += right[i]
        left_square += left[i] * left[i]
        right_square += right[i] * right[i]
        product += left[i] * right[i]
    size = len(left)
    spread = (left_square - left_sum**2 / size) * (right_square - right_sum**2 / size)
    return float((product - left_sum * right_sum / size) / np.sqrt(spread)) if spread > 0 else 0.0


@reduction_kernel
def deviation(left: Samples, right: Samples) -> float:
    """Return the standard deviation of the difference of two vectors."""
    total = square = np.float32(0)
    for i in range(len(left)):
        total += left[i] - right[i]
        square += (left[i] - right[i]) * (left[i] - right[i])
    variance = float(square / len(left) - (total / len(left)) ** 2)
    return float(np.sqrt(max(variance, 0.0)))


@kernel
def extremes(part: Samples) -> tuple[float, float]:
    """Return the lowest and the highest value."""
    low = high = part[0]
    for i in range(len(part)):
        low, high = smaller(low, part[i]), larger(high, part[i])
    return float(low), float(high)


@kernel
def blend(average: Samples, sample: Samples, pace: float) -> None:
    """Move ``average`` towards ``sample`` by the share ``pace``."""
    for i in range(len(average)):
        average[i] += np.float32(pace) * (sample[i] - average[i])


@kernel
def copy(target: Samples, source: Samples) -> None:
    """Do ``target[:] = source``, which numba is slow both to compile and to run."""
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def quantile(values: Floats, count: int, share: float) -> float:
    """Return the smallest of the first ``count`` values that ``share`` of them do not exceed."""
    found = np.inf
    for i in range(count):
        at_most = 0
        for j in range(count):
            at_most += values[j] <= values[i]
        found = min(found, values[i] if at_most >= share * count else np.inf)
    return found
