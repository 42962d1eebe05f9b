"""Conditioning of a minimal sample."""

from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy

from mcs_relpose_ros.geometry._vectors cimport cross, dot
from mcs_relpose_ros.solvers._algebra cimport largest, normalise, scale

ctypedef double Vector[3]


cdef bint load_sample(const Correspondence* first, const Correspondence* second, Sample* sample) noexcept nogil:
    """False if the ACs cannot fix a metric pose because they share both cameras' centres, or are not finite."""
    cdef const Correspondence* ac
    cdef double size, total = 0
    cdef int j, k, view
    for j in range(2):
        ac = second if j else first
        memcpy(sample.u[j][0], ac.ray[0], 3 * sizeof(double))
        memcpy(sample.v[j][0], ac.ray[1], 3 * sizeof(double))
        total += dot(ac.ray[0], ac.ray[0]) + dot(ac.ray[1], ac.ray[1])
        for k in range(2):
            size = sqrt(dot(ac.tangent[0][k], ac.tangent[0][k]) + dot(ac.tangent[1][k], ac.tangent[1][k]))
            scale(ac.tangent[0][k], 1 / size, sample.u[j][1 + k], 3)
            scale(ac.tangent[1][k], 1 / size, sample.v[j][1 + k], 3)
            total += size + 1 / size
    size = 0
    for view in range(2):
        for k in range(3):
            sample.centre[view][k] = first.centre[view][k]
            sample.offset[view][k] = second.centre[view][k] - first.centre[view][k]
        size += dot(sample.offset[view], sample.offset[view])
    sample.baseline = sqrt(size / 2)
    scale(&sample.offset[0][0], 1 / sample.baseline, &sample.offset[0][0], 6)
    _align(sample)
    return isfinite(total + sample.baseline + 1 / sample.baseline)


cdef void _patch_frame(const Vector* patch, Vector* frame) noexcept nogil:
    """Orthonormal axes from a ray and its first tangent."""
    memcpy(frame[0], patch[0], 3 * sizeof(double))
    cross(patch[0], patch[1], frame[1])
    normalise(frame[1], 3)
    cross(frame[0], frame[1], frame[2])


cdef void _patch_rotation(const Vector* u, const Vector* v, double* quaternion) noexcept nogil:
    """The rotation that would explain one AC if its point were at infinity."""
    cdef double[3][3] a, b, R
    cdef double[4][4] outer  # 4 q q^T
    cdef int i, j, k
    _patch_frame(u, a)
    _patch_frame(v, b)
    for i in range(3):
        for j in range(3):
            R[i][j] = b[0][i] * a[0][j] + b[1][i] * a[1][j] + b[2][i] * a[2][j]
    outer[0][0] = 1 + R[0][0] + R[1][1] + R[2][2]
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        outer[1 + i][1 + i] = 2 + 2 * R[i][i] - outer[0][0]
        outer[0][1 + i] = outer[1 + i][0] = R[k][j] - R[j][k]
        outer[1 + j][1 + k] = outer[1 + k][1 + j] = R[k][j] + R[j][k]
    memcpy(quaternion, outer[largest(&outer[0][0], 5, 4)], 4 * sizeof(double))
    normalise(quaternion, 4)


cdef void _align(Sample* sample) noexcept nogil:
    cdef double* quaternion = sample.aligned
    cdef double[4] a, b
    cdef int i
    _patch_rotation(sample.u[0], sample.v[0], a)
    _patch_rotation(sample.u[1], sample.v[1], b)
    if a[0] * b[0] + dot(&a[1], &b[1]) < 0:
        scale(b, -1, b, 4)
    for i in range(4):
        quaternion[i] = a[i] + b[i]
        a[i] -= b[i]
    normalise(quaternion, 4)
    if quaternion[0] < 0:
        scale(quaternion, -1, quaternion, 4)
    sample.parallax = normalise(a, 4)
