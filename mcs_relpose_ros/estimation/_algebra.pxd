# Rotations, small systems and order statistics. Matrices are row-major.

from libc.math cimport atan2, copysign, cos, sin, sqrt
from libc.string cimport memcpy

from mcs_relpose_ros.geometry._vectors cimport cross, dot


cdef inline double norm(const double* a) noexcept nogil:
    return sqrt(dot(a, a))


cdef inline void dual_basis(const double* rows, double* duals) noexcept nogil:
    """The transposed pseudo-inverse of a 2x3 matrix; zero if its rows are dependent."""
    cdef double[3] normal
    cross(rows, rows + 3, normal)
    cdef double scale = 1 / (dot(normal, normal) + 1e-200)
    cdef int i
    for i in range(3):
        normal[i] *= scale
    cross(rows + 3, normal, duals)
    cross(normal, rows, duals + 3)


cdef inline void compose(const double* A, const double* B, double* out) noexcept nogil:
    cdef int i, j
    for i in range(3):
        for j in range(3):
            out[3 * i + j] = A[3 * i] * B[j] + A[3 * i + 1] * B[3 + j] + A[3 * i + 2] * B[6 + j]


cdef inline double frame_along(const double* v, double* axes) noexcept nogil:
    """Write a rotation whose last row is along v, or any rotation if v is zero, and return the length of v."""
    cdef double length = norm(v), x = 0, y = 0, z = 1
    if length > 1e-150:
        x, y, z = v[0] / length, v[1] / length, v[2] / length
    cdef double sign = copysign(1, z), k = x / (1 + sign * z)
    axes[0], axes[1], axes[2] = 1 - k * x, -k * y, -sign * x
    axes[6], axes[7], axes[8] = x, y, z
    cross(axes + 6, axes, axes + 3)
    return length


cdef inline void turn(double* R, const double* vector) noexcept nogil:
    """R = exp(vector) R."""
    cdef double angle = norm(vector) + 1e-100, c = cos(angle), s = sin(angle) / angle
    cdef double k = s * s / (1 + c) if c > 0 else (1 - c) / (angle * angle)
    cdef double[9] step, old
    cdef int i, j
    for i in range(3):
        for j in range(3):
            step[3 * i + j] = k * vector[i] * vector[j]
    for i in range(3):
        step[4 * i] += c
        step[3 * ((i + 2) % 3) + (i + 1) % 3] += s * vector[i]
        step[3 * ((i + 1) % 3) + (i + 2) % 3] -= s * vector[i]
    memcpy(old, R, sizeof(old))
    compose(step, old, R)


cdef inline double angle_of(const double* R, double* axis) noexcept nogil:
    """The rotation angle. The axis is zero where the angle has no derivative."""
    axis[0], axis[1], axis[2] = R[7] - R[5], R[2] - R[6], R[3] - R[1]
    cdef double twice_sine = norm(axis)
    cdef int i
    for i in range(3):
        axis[i] /= twice_sine + 1e-100
    return atan2(twice_sine, R[0] + R[4] + R[8] - 1)


cdef inline bint solve_positive(double* H, double* x, int size) noexcept nogil:
    """Solve the leading `size` rows of a symmetric 6x6 system in place. False unless it is positive definite."""
    cdef int i, j, k
    cdef double factor
    for k in range(size):
        if not H[7 * k] > 0:
            return False
        H[7 * k] = 1 / H[7 * k]
        for i in range(k + 1, size):
            factor = H[6 * k + i] * H[7 * k]
            x[i] -= factor * x[k]
            for j in range(i, size):
                H[6 * i + j] -= factor * H[6 * k + j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            x[k] -= H[6 * k + j] * x[j]
        x[k] *= H[7 * k]
    return True


cdef inline double ranked(double* values, int count, int rank) noexcept nogil:
    """The value with `rank` others below it. Reorders them."""
    cdef int low = 0, high = count, below, equal, i
    cdef double pivot, value
    while True:
        # Quickselect, with partitions that do not branch on the data.
        pivot, below = values[(low + high) // 2], low
        for i in range(low, high):
            value = values[i]
            values[i] = values[below]
            values[below] = value
            below += value < pivot
        if rank < below:
            high = below
            continue
        equal = below
        for i in range(below, high):
            value = values[i]
            values[i] = values[equal]
            values[equal] = value
            equal += not value > pivot
        if rank < equal:
            return pivot
        low = equal


cdef inline double median(double* values, int count) noexcept nogil:
    """The median of at most 255 evenly spaced values, which is close enough for a noise level. Reorders them."""
    cdef int stride = count // 256 + 1, kept = (count + stride - 1) // stride, i
    for i in range(kept):
        values[i] = values[i * stride]
    return ranked(values, kept, kept // 2) if kept else 0
