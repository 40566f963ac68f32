"""Morse skeletons: a beat as a polyline through its few most persistent extrema.

Source: J. Faganeli Pucer, *Automatic discrimination of pathological and non-pathological ECG
changes*, PhD thesis, University of Ljubljana, 2013, section 5.4. We depart from it as follows.

- Beats come from the stream's QRS detector, not from the thesis's own templates.
- A skeleton covers a fixed window, not thirds of the intervals, so it needs no later beat.
- The signal is turned so that the normal beat points up, and scaled so that it is 1.4 mV tall.
  In those terms the units are the thesis's: 1/360 s across and 5 µV up.
"""

import numpy as np

from heartwire.detectors.beats.waveform import LEAD, QRS_START, QRS_STOP
from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.kernel import Floats, Record, Samples, kernel

UNITS_PER_S = 360.0
_UNITS_PER_NORMAL_HEIGHT = 280.0
_DENOISE_UNITS = 10.0
_KEPT_POINTS = 9  # Four waves, and the low point that ends the last.
_ROOM = 24

SKELETON = np.dtype([("points", "i8"), ("r", "i8"), ("x", "f8", _ROOM), ("y", "f8", _ROOM)])


@kernel
def take_skeleton(wave: Samples, sign: float, normal_height: float, out: Record) -> None:
    """Reduce a waveform to its skeleton, with R at x = 0 and the low before it at y = 0."""
    scale = sign * _UNITS_PER_NORMAL_HEIGHT / normal_height
    x, y = out.x, out.y
    x[0], y[0], points, direction = 0, scale * wave[0], 1, 0.0
    for i in range(1, len(wave)):
        # Hysteresis keeps exactly the extrema that cancellation at its width would.
        move = scale * wave[i] - y[points - 1]
        if move * direction <= 0:
            if abs(move) < _DENOISE_UNITS:
                continue
            if points == _ROOM:
                points = _cancel_lowest(x, y, points)
            direction, points = np.sign(move), points + 1
        x[points - 1], y[points - 1] = i, scale * wave[i]
    while points > _KEPT_POINTS:
        points = _cancel_lowest(x, y, points)
    r, best = 0, -np.inf
    for point in range(points):
        is_peak = y[point] > y[point - 1 if point else min(1, points - 1)]
        outside = max(QRS_START - x[point], x[point] - QRS_STOP, 0.0)
        claim = y[point] - 1e3 * outside if is_peak else -np.inf
        if claim > best:
            r, best = point, claim
    out.points, out.r = points, r
    x_origin, y_origin = x[r] if points > 1 else LEAD, y[max(r - 1, 0)]
    for point in range(points):
        x[point] = (x[point] - x_origin) * UNITS_PER_S / RATE_HZ
        y[point] -= y_origin


@kernel
def _cancel_lowest(x: Floats, y: Floats, points: int) -> int:
    """Remove both ends of the lowest leg, or only the outer end of a first or last leg."""
    leg = 0
    for other in range(1, points - 1):
        if abs(y[other + 1] - y[other]) < abs(y[leg + 1] - y[leg]):
            leg = other
    if leg == points - 2:
        return points - 1
    removed = 1 if leg == 0 else 2
    for point in range(leg, points - removed):
        x[point], y[point] = x[point + removed], y[point + removed]
    return points - removed


@kernel
def shape_distance(a: Record, b: Record) -> float:
    """Return the mean distance between corresponding points, walking outwards from R."""
    total, terms = abs(a.y[a.r] - b.y[b.r]), 1
    for outward in (-1, 1):
        i, j = a.r + outward, b.r + outward
        while 0 <= i < a.points and 0 <= j < b.points:
            if abs(a.x[i]) >= abs(b.x[j]):
                j, skipped, skips = _find_partner(a, i, b, j, outward)
            else:
                i, skipped, skips = _find_partner(b, j, a, i, outward)
            total, terms = total + skipped, terms + skips + 1
            if not (0 <= i + outward < a.points and 0 <= j + outward < b.points):
                total += _gap_at_end(a, b, outward)
                break
            total += np.hypot(a.x[i] - b.x[j], a.y[i] - b.y[j])
            i, j = i + outward, j + outward
    return float(total / terms)


@kernel
def _find_partner(
    own: Record, far: int, other: Record, start: int, outward: int
) -> tuple[int, float, int]:
    """Return the nearest like extremum in ``other``, and the cost and count of those passed."""
    x, y = own.x[far], own.y[far]
    partner, nearest = start, np.inf
    for point in range(start, other.points if outward > 0 else -1, 2 * outward):
        distance = (other.x[point] - x) ** 2 + (other.y[point] - y) ** 2
        if distance < nearest:
            partner, nearest = point, distance
    inner_x, inner_y = own.x[far - outward], own.y[far - outward]
    cost = 0.0
    for point in range(start, partner, outward):
        area = (x - inner_x) * (other.y[point] - inner_y) - (y - inner_y) * (
            other.x[point] - inner_x
        )
        cost += abs(area) / np.hypot(x - inner_x, y - inner_y)
    return partner, cost, abs(partner - start)


@kernel
def _gap_at_end(a: Record, b: Record, outward: int) -> float:
    """Return the vertical gap where the shorter polyline ends, so that length does not count."""
    a_end, b_end = (a.points - 1, b.points - 1) if outward > 0 else (0, 0)
    x = outward * min(abs(a.x[a_end]), abs(b.x[b_end]))
    return abs(_height_at(a, x) - _height_at(b, x))


@kernel
def _height_at(skeleton: Record, x: float) -> float:
    point = 1
    while point < skeleton.points - 1 and skeleton.x[point] < x:
        point += 1
    share = (x - skeleton.x[point - 1]) / (skeleton.x[point] - skeleton.x[point - 1])
    return float(skeleton.y[point - 1] + share * (skeleton.y[point] - skeleton.y[point - 1]))
