"""Fit one pose to landmarks whose ranges are uncertain.

Each sighting's inverse range is an unknown with a Gaussian prior, eliminated on the spot. A well triangulated landmark
then acts as a 3D point, and a new one as an epipolar constraint, with everything in between.
"""

from libc.math cimport INFINITY, log2f, sqrt
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dposv

import numpy as np

from mcs_relpose_ros.estimation._window cimport Landmark, Residual, evaluate, move_pose, pose_row
from mcs_relpose_ros.geometry._vectors cimport dot

cdef enum:
    BINS = 48  # octaves of the squared error


cdef inline double add_sighting(const Landmark* landmark, const double* pose, const double* centre,
                                const double* weight, double width2, double* normal, double* gradient) noexcept nogil:
    """Add a sighting to the normal equations under a Cauchy loss, and return its squared error."""
    cdef Residual residual
    cdef double rows[2][6]
    cdef double coupling[6]
    cdef double slope[2]
    cdef double prior = 1 / landmark.variance, inverse_range = landmark.inverse_range, step, information, pull, error, w
    cdef int i, j, k
    for k in range(4):
        if not evaluate(landmark, inverse_range, pose, centre, weight, &residual):
            return INFINITY
        slope[0], slope[1] = dot(residual.by_point[0], residual.offset), dot(residual.by_point[1], residual.offset)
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
        pose_row(&residual, k, inverse_range, rows[k])
    w = width2 / (width2 + error)
    information = 1 / information
    for i in range(6):
        coupling[i] = rows[0][i] * slope[0] + rows[1][i] * slope[1]
        gradient[i] -= w * (rows[0][i] * residual.value[0] + rows[1][i] * residual.value[1])
        for j in range(i + 1):
            normal[6 * i + j] += w * (rows[0][i] * rows[0][j] + rows[1][i] * rows[1][j]
                                      - coupling[i] * coupling[j] * information)
    return error


def locate(double[:, ::1] pose, const double[:, ::1] landmarks, const double[:, ::1] centres,
           const int[:, ::1] cameras, const double[:, :, ::1] weights, double width, double reach):
    """Refine `pose` in place and return each sighting's error, infinite where there is none.

    The loss starts as wide as the better part of the errors and narrows to `width`. No step moves the pose by more
    than `reach`: unknown ranges can absorb any length, and a step past zero would turn them all to infinity.
    """
    errors = np.full((cameras.shape[0], 2), np.inf)
    cdef double[:, ::1] error = errors
    cdef double normal[36]
    cdef double step[6]
    cdef double gradient[6]
    cdef int histogram[BINS]
    cdef double width2 = width * width, squared, decrease, length
    cdef int iteration, slot, side, count, octave, i, six = 6, one = 1, failed = 0
    with nogil:
        for iteration in range(14):
            memset(normal, 0, sizeof(normal))
            memset(gradient, 0, sizeof(gradient))
            memset(histogram, 0, sizeof(histogram))
            count = 0
            for slot in range(cameras.shape[0]):
                for side in range(2):
                    if cameras[slot, side] >= 0:
                        squared = add_sighting(<const Landmark*>&landmarks[slot, 0], &pose[0, 0],
                                               &centres[cameras[slot, side], 0], &weights[slot, side, 0], width2,
                                               normal, gradient)
                        error[slot, side] = sqrt(squared)
                        histogram[<int>log2f(min(1e14, 1 + squared / (width * width)))] += 1
                        count += 1
            octave = 0
            while octave < BINS - 1 and 3 * histogram[octave] < count:
                histogram[octave + 1] += histogram[octave]
                octave += 1
            squared, width2 = width2, width * width * (<long long>1 << octave)
            if iteration == 0 and octave > 0:
                continue
            for i in range(6):
                step[i] = gradient[i]
                normal[7 * i] = normal[7 * i] * (1 + 1e-6) + 1e-6
            dposv("U", &six, &one, normal, &six, step, &six, &failed)
            decrease = dot(step, gradient) + dot(step + 3, gradient + 3)
            if failed or not decrease < INFINITY:
                break
            length = sqrt(dot(step, step))
            if length > reach:
                for i in range(6):
                    step[i] *= reach / length
            move_pose(&pose[0, 0], step)
            if decrease < 0.003 * count * squared and width2 == squared:
                break
    return errors
