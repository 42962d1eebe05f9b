# Small dense algebra shared by the solvers' stages.

from libc.math cimport sqrt

from mcs_relpose_ros.geometry._vectors cimport cross, dot

cdef extern from "_rows.h" nogil:
    void combine_rows(double* out, const double* weights, const double* rows, long stride, int count, int length)
    void update_rows(double* rows, long stride, int count, const double* source, int length)
    void scale_row(double* out, const double* source, double factor, int length)
    int largest(const double* values, long stride, int count)
    void evaluate_rows(double* out, const double* rows, long stride, int length, double z)
    int sign_changes(const double* row, int length)
    void mix_lanes(double* a, double* b, const double* mix, const double* column, long stride, int count)


cdef inline void scale(const double* v, double factor, double* out, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = factor * v[i]


cdef inline double normalise(double* v, int n) noexcept nogil:
    """Scales v to unit length, unless it is zero, and returns the length it had."""
    cdef double length = 0
    cdef int i
    for i in range(n):
        length += v[i] * v[i]
    length = sqrt(length)
    if length > 0:
        scale(v, 1 / length, v, n)
    return length


cdef inline void swap(double* a, double* b, int stride, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        a[i * stride], b[i * stride] = b[i * stride], a[i * stride]


cdef inline void multiply_quaternions(const double* p, const double* q, double* out) noexcept nogil:
    cdef int i
    cross(p + 1, q + 1, out + 1)
    out[0] = p[0] * q[0] - dot(p + 1, q + 1)
    for i in range(1, 4):
        out[i] += p[0] * q[i] + q[0] * p[i]


cdef inline void bilinear_rotation(const double* p, const double* q, double* R) noexcept nogil:
    """The symmetric bilinear form of two quaternions (w, x, y, z) that is the rotation matrix at unit p = q."""
    cdef double diagonal = p[0] * q[0] - dot(p + 1, q + 1), even, odd
    cdef int i, j, k
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        even = p[1 + j] * q[1 + k] + p[1 + k] * q[1 + j]
        odd = p[0] * q[1 + i] + p[1 + i] * q[0]
        R[4 * i] = diagonal + 2 * p[1 + i] * q[1 + i]
        R[3 * k + j] = even + odd
        R[3 * j + k] = even - odd
