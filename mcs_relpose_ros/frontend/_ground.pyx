"""Matches patches of the ground between two images of one camera.

Both are resampled as a camera would see them that looks straight down, with its rows along the way that it has moved.
A flat ground then keeps its shape, and only shifts: by that way over the camera's height. Lengths here are in heights,
so the ground's point (u, v) lies on the ray (u, v, 1).
"""

from libc.math cimport NAN, hypot, log2, sqrt

import numpy as np

from mcs_relpose_ros.frontend._alignment cimport Image
from mcs_relpose_ros.geometry._lens cimport Lens, load_lens, project
from mcs_relpose_ros.geometry._vectors cimport rotate
from mcs_relpose_ros.window._records cimport data

cdef enum:
    ALONG = 10
    ACROSS = 24
    MAX_STEPS = 160
    MAX_LEVELS = 8

cdef double STEP, MAX_STEP, MIN_SCORE, DISTINCT, MIN_CONTRAST
STEP, MAX_STEP = 0.05, 0.15  # between two samples along the way
MIN_SCORE, DISTINCT = 0.6, 0.7  # the second: of the best match's shortfall, over its rival's
MIN_CONTRAST = 0.7  # grey levels

cdef struct Sight:
    Image levels[MAX_LEVELS]
    int count
    double axes[9]  # R_camera_ground
    const Lens* lens
    const Image* allowed


cdef Image image_of(array) except *:
    height, width = array.shape
    return Image(<unsigned char*>data(array, 1, width * height), width, height)


cdef inline bint pixel_of(const Sight* sight, double u, double v, double* pixel) noexcept nogil:
    cdef double[3] ray = [u, v, 1], turned
    rotate(sight.axes, ray, turned)
    return project(sight.lens, turned, pixel, NULL)


cdef bint densities(const Sight* sight, double u, double v, double* out) noexcept nogil:
    """Pixels for each height, along the way and across it."""
    cdef double[2] here, ahead, aside
    if not (pixel_of(sight, u, v, here) and pixel_of(sight, u + 1e-3, v, ahead) and pixel_of(sight, u, v + 1e-3, aside)):
        return False
    out[0], out[1] = 1e3 * hypot(ahead[0] - here[0], ahead[1] - here[1]), 1e3 * hypot(aside[0] - here[0], aside[1] - here[1])
    return out[0] > 0 and out[1] > 0


cdef bint sample(const Sight* sight, int level, double u, double v, double reach, float* line) noexcept nogil:
    """A line across the way, so far to either side. False if it leaves the usable part of the image."""
    cdef const Image* image = &sight.levels[level]
    cdef const unsigned char* at
    cdef double[2][2] ends
    cdef double size = 1 << level
    cdef float x, y, dx, dy, a, b
    cdef int k
    for k in range(2):
        if not pixel_of(sight, u, v + (2 * k - 1) * reach, ends[k]):
            return False
        x, y = ends[k][0] / size, ends[k][1] / size
        if not (0.01 < x < image.width - 1.01 and 0.01 < y < image.height - 1.01):
            return False
        if not sight.allowed.data[<int>(ends[k][1] / 2) * sight.allowed.width + <int>(ends[k][0] / 2)]:
            return False
    dx, dy = (ends[1][0] - ends[0][0]) / (size * (ACROSS - 1)), (ends[1][1] - ends[0][1]) / (size * (ACROSS - 1))
    for k in range(ACROSS):
        x, y = ends[0][0] / size + k * dx, ends[0][1] / size + k * dy
        at, a, b = image.data + <int>y * image.width + <int>x, x - <int>x, y - <int>y
        line[k] = (1 - b) * ((1 - a) * at[0] + a * at[1]) + b * ((1 - a) * at[image.width] + a * at[image.width + 1])
    return True


cdef float centre(const float* lines, float* out) noexcept nogil:
    """Take out all that is the same along the way, as a lane's marking is. Returns the norm of the rest."""
    cdef float[ACROSS] mean
    cdef float squares = 0
    cdef int i, k
    for k in range(ACROSS):
        mean[k] = 0
    for i in range(ALONG):
        for k in range(ACROSS):
            mean[k] += lines[i * ACROSS + k] * <float>(1.0 / ALONG)
    for i in range(ALONG):
        for k in range(ACROSS):
            out[i * ACROSS + k] = lines[i * ACROSS + k] - mean[k]
    return sqrt(inner(out, out))


cdef inline float inner(const float* a, const float* b) noexcept nogil:
    cdef float[ACROSS] sums  # one for each column, so that the loop vectorises
    cdef float total = 0
    cdef int i, k
    for k in range(ACROSS):
        sums[k] = 0
    for i in range(ALONG):
        for k in range(ACROSS):
            sums[k] += a[i * ACROSS + k] * b[i * ACROSS + k]
    for k in range(ACROSS):
        total += sums[k]
    return total


cdef double match(const Sight* near, const Sight* far, double u, double v, double low, double high,
                  double* step, int* budget) noexcept nogil:
    """The shift of the patch at (u, v) of the view that is nearer to it, or NaN."""
    cdef float[(MAX_STEPS + ALONG) * ACROSS] strip
    cdef float[ALONG * ACROSS] patch, other
    cdef float[MAX_STEPS] scores
    cdef double[2] coarse, fine
    cdef double sign = 1 if u > 0 else -1, rival = 0, norm, reach, bend
    cdef int level, near_level, k, count, best = 0, run = 0
    cdef Sight stayed = far[0]
    stayed.axes = near.axes
    if not (densities(far, u + sign * sqrt(low * high), v, coarse) and densities(near, u, v, fine)):
        return NAN
    level = <int>min(max(log2(STEP * coarse[0]), 0.0), far.count - 1.0)
    near_level = <int>min(max(level + 0.5 * log2(fine[0] * fine[1] / (coarse[0] * coarse[1])) + 0.3, 0.0), near.count - 1.0)
    step[0], reach = (1 << level) / coarse[0], 0.5 * (ACROSS - 1) * (1 << level) / coarse[1]
    if step[0] > MAX_STEP:
        return NAN
    u -= sign * 0.5 * (ALONG - 1) * step[0]
    for k in range(ALONG):
        if not sample(near, near_level, u + sign * k * step[0], v, reach, &strip[k * ACROSS]):
            return NAN
    norm = centre(strip, patch)
    if norm < MIN_CONTRAST * sqrt(ALONG * ACROSS):
        return NAN
    # What stays in its place is the vehicle's own body or shadow.
    for k in range(ALONG):
        run += sample(&stayed, near_level, u + sign * k * step[0], v, reach, &strip[k * ACROSS])
    bend = centre(strip, other)
    rival, run = inner(patch, other) / (norm * bend + 1e-6) if run == ALONG else 0, 0
    if rival > MIN_SCORE:
        return NAN
    budget[0] -= 1
    low -= 2 * step[0]
    count = <int>min((high - low) / step[0] + 3, <double>MAX_STEPS)
    for k in range(count + ALONG - 1):
        run = run + 1 if sample(far, level, u + sign * (low + k * step[0]), v, reach, &strip[k * ACROSS]) else 0
        if k >= ALONG - 1:
            scores[k - ALONG + 1] = -1
            if run >= ALONG:
                bend = centre(&strip[(k - ALONG + 1) * ACROSS], other)
                scores[k - ALONG + 1] = inner(patch, other) / (norm * bend + 1e-6)
            best = k - ALONG + 1 if scores[k - ALONG + 1] > scores[best] else best
    for k in range(count):
        if abs(k - best) > 2:
            rival = max(rival, scores[k])
    if not (0 < best < count - 1 and scores[best] > MIN_SCORE and 1 - scores[best] < DISTINCT * (1 - rival)):
        return NAN
    if min(scores[best - 1], scores[best + 1]) == -1:
        return NAN
    bend = 2 * scores[best] - scores[best - 1] - scores[best + 1] + 1e-9
    return low + step[0] * (best + 0.5 * (scores[best + 1] - scores[best - 1]) / bend)


def shifts(pyramids, allowed, lens, axes, const double[:, ::1] places, double low, double high, int budget):
    """How far the ground at each of the `places` has shifted, between `low` and `high`, and the samples' spacing.

    `pyramids` and `axes`, as R_camera_ground, are the old image's and the new one's. NaN where nothing matches clearly.
    It searches for no more than a `budget` of patches, the first ones.
    """
    cdef Sight[2] sights
    cdef Lens own
    cdef Image mask = image_of(allowed)
    cdef const double* rotations = <double*>data(axes, sizeof(double), 18)
    cdef Py_ssize_t n
    cdef int k, i
    load_lens(&own, <double*>data(lens, sizeof(double), 18))
    for k in range(2):
        sights[k].count, sights[k].lens, sights[k].allowed = min(len(pyramids[k]), <int>MAX_LEVELS), &own, &mask
        for i in range(sights[k].count):
            sights[k].levels[i] = image_of(pyramids[k][i])
        for i in range(9):
            sights[k].axes[i] = rotations[9 * k + i]
    result = np.full((places.shape[0], 2), NAN)
    cdef double[:, ::1] out = result
    with nogil:
        for n in range(places.shape[0]):
            if budget <= 0:
                break
            k = places[n, 0] > 0  # what lies ahead is nearer in the new image
            out[n, 0] = match(&sights[k], &sights[1 - k], places[n, 0], places[n, 1], low, high, &out[n, 1], &budget)
    return result
