"""A keyframe among a place's features, whose ranges may be anything from exact to unknown.

A feature with the ray f and the inverse range r, from a camera at c, lies along v = R'(f + r (c - t)) - r d from the
keyframe's camera at d, where (R, t) is T_place_keyframe. The doubt about r stretches a sighting's covariance along the
epipolar line, so one residual serves as a reprojection error and as an epipolar error.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

import numpy as np

from mcs_relpose_ros.estimation._algebra cimport dual_basis, norm, solve_positive, turn
from mcs_relpose_ros.geometry._rigid cimport array, pose, read_pose
from mcs_relpose_ros.geometry._vectors cimport cross, dot, rotate, rotate_back
from mcs_relpose_ros.mapping._records cimport Feature, Sighting
from mcs_relpose_ros.window._records cimport data

cdef double FAR_OFF = 1e4  # the error of a sighting that points away from its feature


cdef struct Geometry:
    double R[9]
    double t[3]
    const double* then  # the cameras' centres in the place,
    const double* now   # and in the keyframe


cdef inline void baseline(const Geometry* geometry, int old, int new, double* out) noexcept nogil:
    """From the keyframe's camera to the place's, in the place's axes."""
    cdef int i
    rotate(geometry.R, geometry.now + 3 * new, out)
    for i in range(3):
        out[i] = geometry.then[3 * old + i] - geometry.t[i] - out[i]


cdef double linearise(const Geometry* geometry, const Feature* feature, const Sighting* seen, double* residual,
                      double* jacobian) noexcept nogil:
    """Two residuals in standard deviations, and their derivatives by a shift and a turn in the place's axes."""
    cdef double[6] tangents, rows
    cdef double[3] base, ray, v, lever
    cdef double[2] slope
    cdef double r = feature.inverse_range, depth, a, b, c, shrink
    cdef int i, k
    baseline(geometry, feature.camera, seen.camera, base)
    rotate(geometry.R, seen.ray, ray)
    for i in range(3):
        v[i] = feature.ray[i] + r * base[i]
    # `rows` take a direction to its distance from the sighting, in standard deviations of the alignment.
    for k in range(2):
        rotate(geometry.R, &seen.tangents[3 * k], tangents + 3 * k)
    dual_basis(tangents, rows)
    depth, a = norm(v), sqrt(seen.spread[0])
    b = seen.spread[1] / a
    c = sqrt(seen.spread[2] - b * b)
    for i in range(3):
        rows[i] /= a * depth
        rows[3 + i] = (rows[3 + i] / depth - b * rows[i]) / c
    for k in range(2):
        residual[k], slope[k] = dot(rows + 3 * k, v), dot(rows + 3 * k, base)
    # Linearise at the likeliest range. If that is not in front, hold it at infinity.
    a = slope[0] ** 2 + slope[1] ** 2 + 1e-12
    r -= (slope[0] * residual[0] + slope[1] * residual[1]) / (a + 1 / feature.sigma ** 2)
    shrink = (1 - 1 / sqrt(1 + a * feature.sigma ** 2)) / a
    if r < 0 and feature.inverse_range < 3 * feature.sigma:
        r, shrink = 0, 0
        for i in range(3):
            v[i] = feature.ray[i]
    for i in range(3):
        b = shrink * (slope[0] * rows[i] + slope[1] * rows[3 + i])
        rows[i], rows[3 + i] = rows[i] - b * slope[0], rows[3 + i] - b * slope[1]
    for k in range(2):
        residual[k] = dot(rows + 3 * k, v)
    r = max(r, 0.0)
    rotate(geometry.R, geometry.now + 3 * seen.camera, lever)
    for i in range(3):
        v[i] = feature.ray[i] + r * base[i]
        lever[i] = v[i] + r * lever[i]
    if not dot(ray, v) > 0.05:
        return FAR_OFF
    for k in range(2):
        cross(rows + 3 * k, lever, jacobian + 6 * k + 3)
        for i in range(3):
            jacobian[6 * k + i] = -r * rows[3 * k + i]
    return min(sqrt(residual[0] ** 2 + residual[1] ** 2), FAR_OFF)


cdef Geometry geometry_of(T, const double[:, ::1] then, const double[:, ::1] now) except *:
    cdef Geometry geometry
    read_pose(T, geometry.R, geometry.t)
    geometry.then, geometry.now = &then[0, 0], &now[0, 0]
    return geometry


def fit(T, features, const double[:, ::1] then, const double[:, ::1] now, sightings, const double[::1] widths):
    """Refine T_place_keyframe by one step for each width of the Cauchy loss.

    Returns the pose, its 6x6 information, and each sighting's error in standard deviations.
    """
    cdef Py_ssize_t n, count = len(sightings), iteration, steps = widths.shape[0]
    cdef const Feature* feature = <Feature*>data(features, sizeof(Feature), len(features))
    cdef const Sighting* seen = <Sighting*>data(sightings, sizeof(Sighting), count)
    cdef Geometry geometry = geometry_of(T, then, now)
    cdef double[36] normal, factored
    cdef double[12] jacobian
    cdef double[6] step
    cdef double[2] residual
    cdef double weight
    cdef int i, j
    errors = np.empty(count)
    cdef double[::1] error = errors
    with nogil:
        for iteration in range(steps + 1):
            memset(normal, 0, sizeof(normal))
            memset(step, 0, sizeof(step))
            for n in range(count):
                error[n] = linearise(&geometry, &feature[seen[n].feature], &seen[n], residual, jacobian)
                if error[n] < FAR_OFF:
                    weight = 1 / (1 + (error[n] / widths[min(iteration, steps - 1)]) ** 2)
                    for i in range(6):
                        step[i] -= weight * (jacobian[i] * residual[0] + jacobian[6 + i] * residual[1])
                        for j in range(6):
                            normal[6 * i + j] += weight * (jacobian[i] * jacobian[j] + jacobian[6 + i] * jacobian[6 + j])
            memcpy(factored, normal, sizeof(normal))
            for i in range(6):
                factored[7 * i] = factored[7 * i] * (1 + 1e-6) + 1e-6
            if iteration < steps and solve_positive(factored, step, 6):
                for i in range(3):
                    geometry.t[i] += step[i]
                turn(geometry.R, step + 3)
    return pose(geometry.R, geometry.t), array(normal, 6, 6), errors


def predict(T, features, const double[:, ::1] then, const double[:, ::1] now, int camera, sightings):
    """Fill in how a camera would see each feature, if its patch faced the place.

    Returns for each its inverse range from that camera, the angle by which the doubt about its range moves it, and
    the cosine of the change of viewpoint.
    """
    cdef Py_ssize_t n, count = len(features)
    cdef const Feature* feature = <Feature*>data(features, sizeof(Feature), count)
    cdef Sighting* seen = <Sighting*>data(sightings, sizeof(Sighting), count)
    cdef Geometry geometry = geometry_of(T, then, now)
    cdef double[3] base, ray, v, aside
    cdef double[6] tangents
    cdef double length, part
    cdef int i, k
    results = np.empty((3, count))
    cdef double[:, ::1] out = results
    with nogil:
        for n in range(count):
            baseline(&geometry, feature[n].camera, camera, base)
            for i in range(3):
                ray[i], tangents[i] = feature[n].ray[i], feature[n].across[i]
                v[i] = ray[i] + feature[n].inverse_range * base[i]
            cross(ray, tangents, tangents + 3)
            length = norm(v) + 1e-12
            for i in range(3):
                v[i] /= length
            rotate_back(geometry.R, v, seen[n].ray)
            for k in range(2):
                part = dot(v, tangents + 3 * k)
                for i in range(3):
                    aside[i] = (tangents[3 * k + i] - part * v[i]) / length
                rotate_back(geometry.R, aside, &seen[n].tangents[3 * k])
            cross(v, base, aside)
            out[0, n], out[1, n] = feature[n].inverse_range / length, norm(aside) * feature[n].sigma / length
            out[2, n] = dot(ray, v)
            seen[n].feature, seen[n].camera, seen[n].score = n, camera, -1
    return results
