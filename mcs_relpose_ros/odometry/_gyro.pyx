"""Integrates angular rates on the rotation group."""

import numpy as np

from libc.math cimport atan2, copysign, cos, fabs, sin, sqrt
from libc.stdint cimport int64_t


cdef inline void turn(double* q, const double* step) noexcept nogil:
    """Multiplies the quaternion (x, y, z, w) from the right by the rotation vector `step`."""
    cdef double squared = step[0] * step[0] + step[1] * step[1] + step[2] * step[2]
    cdef double s = 0.5 - squared / 48, w = 1 - squared / 8 + squared * squared / 384
    if squared > 1e-3:
        s, w = sin(sqrt(squared) / 2) / sqrt(squared), cos(sqrt(squared) / 2)
    cdef double x = s * step[0], y = s * step[1], z = s * step[2]
    q[0], q[1], q[2], q[3] = (
        q[3] * x + q[0] * w + q[1] * z - q[2] * y,
        q[3] * y + q[1] * w + q[2] * x - q[0] * z,
        q[3] * z + q[2] * w + q[0] * y - q[1] * x,
        q[3] * w - q[0] * x - q[1] * y - q[2] * z,
    )


cdef inline Py_ssize_t first_after(const int64_t[::1] stamps, int64_t stamp) noexcept nogil:
    cdef Py_ssize_t low = 0, high = stamps.shape[0], middle
    while low < high:
        middle = (low + high) // 2
        if stamps[middle] <= stamp:
            low = middle + 1
        else:
            high = middle
    return low


def integrate(
    const int64_t[::1] stamps,
    const double[:, ::1] rates,
    bint stepwise,
    const int64_t[:, ::1] intervals,
    const double[::1] bias,
    double unit,
):
    """For each (start, end): the rotation vector of `unit` * rate - `bias`, and the widest spacing of its samples.

    The rate is linear between samples or, if `stepwise`, constant up to each. It is held beyond the first and last.
    """
    cdef Py_ssize_t count = stamps.shape[0], k, i, before, after, c
    if count == 0 or rates.shape[0] < count:
        raise ValueError("there must be a rate for each stamp, and at least one")
    rotations, spacings = np.empty((intervals.shape[0], 3)), np.empty(intervals.shape[0], np.int64)
    cdef double[:, ::1] out = rotations
    cdef int64_t[::1] widest = spacings
    cdef int64_t now, until, end, spacing
    cdef double q[4]
    cdef double step[3]
    cdef double share, rate, sine
    for k in range(intervals.shape[0]):
        now, end = intervals[k, 0], intervals[k, 1]
        q[0], q[1], q[2], q[3], widest[k] = 0, 0, 0, 1, 0
        i = first_after(stamps, now)
        while now < end:
            before, after = max(i - 1, 0), min(i, count - 1)
            until, spacing = min(stamps[i], end) if i < count else end, stamps[after] - stamps[before]
            share = 1 if stepwise or spacing == 0 else (now - stamps[before] + 0.5 * (until - now)) / spacing
            for c in range(3):
                rate = rates[before, c] + share * (rates[after, c] - rates[before, c])
                step[c] = (unit * rate - bias[c]) * 1e-9 * (until - now)
            turn(q, step)
            widest[k] = max(widest[k], spacing)
            now, i = until, i + 1
        sine = sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2])
        for c in range(3):
            out[k, c] = q[c] * copysign(2 * atan2(sine, fabs(q[3])) / sine, q[3]) if sine > 0 else 0
    return rotations, spacings
