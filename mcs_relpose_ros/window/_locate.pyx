"""Fit one frame to landmarks whose ranges are uncertain.

Each sighting's inverse range is an unknown with a Gaussian prior, eliminated on the spot. A well triangulated landmark
then acts as a 3D point, and a new one as an epipolar constraint, with everything in between. Each counts as much as it
is trusted.
"""

from libc.math cimport INFINITY, NAN, log2f, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dposv

import numpy as np

from mcs_relpose_ros.geometry._vectors cimport dot
from mcs_relpose_ros.window._manifold cimport move_pose
from mcs_relpose_ros.window._records cimport Landmark, Motion, Mount, Sighting, data
from mcs_relpose_ros.window._sighting cimport (
    AT_MOUNT, AT_SWEEP, COLUMNS, Exposure, Residual, evaluate, expose_row, jacobian_row)

cdef enum:
    BINS = 48  # octaves of the squared error
    MAX_CAMERAS = 16
    ITERATIONS = 14

cdef double LEAST_SAY = 0.1  # of the most trusted landmark's weight


cdef inline double add_sighting(const Landmark* landmark, const Exposure* exposure, const Sighting* seen, double noise2,
                                double width2, double least, int size, double* normal, double* gradient) noexcept nogil:
    """Add a sighting to the normal equations under a Cauchy loss, and return its squared error."""
    cdef Residual residual
    cdef double[2][COLUMNS] rows
    cdef double[12] coupling
    cdef double[2] slope
    cdef double prior = noise2 / landmark.variance, inverse_range = landmark.inverse_range
    cdef double step, information, pull, error, w, a, b, c
    cdef int i, j, k
    for k in range(4):
        if not evaluate(landmark, inverse_range, exposure, seen, &residual):
            return INFINITY
        slope[0], slope[1] = dot(residual.by_ray, residual.offset), dot(&residual.by_ray[3], residual.offset)
        information = prior + slope[0] * slope[0] + slope[1] * slope[1]
        pull = (prior * (inverse_range - landmark.inverse_range) + slope[0] * residual.value[0]
                + slope[1] * residual.value[1])
        step = -pull / information
        if inverse_range + step < min(landmark.inverse_range, 0.0):
            # Beyond infinity: the range is pinned there and absorbs nothing.
            step, information = min(landmark.inverse_range, 0.0) - inverse_range, INFINITY
        inverse_range += step
        if step * step * dot(residual.offset, residual.offset) < 1e-4:
            break
    error = prior * (inverse_range - landmark.inverse_range) ** 2
    for k in range(2):
        residual.value[k] += slope[k] * step
        error += residual.value[k] * residual.value[k]
        jacobian_row(&residual, k, inverse_range, exposure, seen, AT_MOUNT if size == 6 else COLUMNS, rows[k])
        if size > 6:
            for i in range(6):
                rows[k][6 + i] = rows[k][AT_SWEEP + i]
    w = max(landmark.trust, least) * width2 / (width2 + error)
    for i in range(size):
        coupling[i] = rows[0][i] * slope[0] + rows[1][i] * slope[1]
    information = w / information
    for i in range(size):
        a, b, c = w * rows[0][i], w * rows[1][i], information * coupling[i]
        gradient[i] -= a * residual.value[0] + b * residual.value[1]
        for j in range(size):
            normal[size * i + j] += a * rows[0][j] + b * rows[1][j] - c * coupling[j]
    return error


def locate(motion, mounts, landmarks, const int[:, ::1] cameras, sightings, double noise, double width, double reach,
           const double[::1] sweep_sigmas=None):
    """Refine the pose in a Motion record. Returns each sighting's error, infinite where there is none.

    With `sweep_sigmas` its sweep may move too, by about so much. The loss starts as wide as the better part of the
    errors and narrows to `width`. No step moves the pose by more than `reach`: unknown ranges can absorb any length,
    and a step past zero would turn them all to infinity. With no reach it only measures the errors.
    """
    cdef int slots = cameras.shape[0], camera_count = min(len(mounts), <int>MAX_CAMERAS)
    errors = np.empty((slots, 2))
    cdef double* error = <double*>data(errors, sizeof(double), 2 * slots)
    cdef Motion* moving = <Motion*>data(motion, sizeof(Motion), 1)
    cdef const Mount* mount = <Mount*>data(mounts, sizeof(Mount), camera_count)
    cdef const Landmark* landmark = <Landmark*>data(landmarks, sizeof(Landmark), slots)
    cdef const Sighting* seen = <Sighting*>data(sightings, sizeof(Sighting), 2 * slots)
    cdef Exposure[MAX_CAMERAS] exposures
    cdef double[144] normal
    cdef double[12] step, gradient
    cdef double[6] expected
    cdef double[BINS] histogram
    cdef double width2 = width * width, noise2 = noise * noise, squared, decrease, length, votes, weight, least, most = 0
    cdef int size = 6 if sweep_sigmas is None else 12, iteration, n, camera, count, octave = 0, i, one = 1, failed = 0
    memcpy(expected, moving.sweep, sizeof(expected))
    with nogil:
        for n in range(2 * slots):
            error[n] = INFINITY
        for iteration in range(ITERATIONS):
            memset(normal, 0, sizeof(normal))
            memset(gradient, 0, sizeof(gradient))
            memset(histogram, 0, sizeof(histogram))
            # Once the loss is narrow, what fits has a say: the trusted landmarks may all lie in a corner.
            least = LEAST_SAY * most if iteration and octave == 0 else 0
            count, votes = 0, 0
            for camera in range(camera_count):
                exposures[camera].delay = NAN
            for n in range(2 * slots):
                camera = cameras[n // 2, n % 2]
                if not 0 <= camera < camera_count:
                    continue
                expose_row(moving, &mount[camera], &seen[n], &exposures[camera])
                if size == 6:  # a constant size lets the compiler unroll
                    squared = add_sighting(&landmark[n // 2], &exposures[camera], &seen[n], noise2, width2, least, 6,
                                           normal, gradient)
                else:
                    squared = add_sighting(&landmark[n // 2], &exposures[camera], &seen[n], noise2, width2, least, 12,
                                           normal, gradient)
                error[n] = sqrt(squared)
                squared = 1 + squared / (width * width)
                histogram[<int>log2f(squared if squared < 1e14 else 1e14)] += landmark[n // 2].trust
                count, votes, most = count + 1, votes + landmark[n // 2].trust, max(most, landmark[n // 2].trust)
            if not count or not reach:
                break
            octave = 0
            while octave < BINS - 1 and 3 * histogram[octave] < votes:
                histogram[octave + 1] += histogram[octave]
                octave += 1
            squared, width2 = width2, width * width * (<long long>1 << octave)
            if iteration == 0 and octave > 0:
                continue
            for i in range(6, size):
                weight = noise2 * votes / count / sweep_sigmas[i - 6] ** 2
                normal[(size + 1) * i] += weight
                gradient[i] += weight * (expected[i - 6] - moving.sweep[i - 6])
            for i in range(size):
                step[i] = gradient[i]
                normal[(size + 1) * i] = normal[(size + 1) * i] * (1 + 1e-6) + 1e-6
            dposv("U", &size, &one, normal, &size, step, &size, &failed)
            decrease = 0
            for i in range(size):
                decrease += step[i] * gradient[i]
            if failed or not decrease < INFINITY:
                break
            length = sqrt(dot(step, step))
            if length > reach:
                for i in range(size):
                    step[i] *= reach / length
            move_pose(moving.pose, step)
            for i in range(6, size):
                moving.sweep[i - 6] += step[i]
            if decrease < 0.003 * votes * squared and width2 == squared:
                break
    return errors
