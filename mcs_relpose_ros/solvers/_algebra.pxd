# Small dense algebra shared by the solvers' stages.

from libc.math cimport fabs, sqrt

cdef extern from "_rows.h" nogil:
    void combine_rows(double* out, const double* weights, const double* rows, long stride, int count, int length)
    void update_rows(double* rows, long stride, int count, const double* source, int length)


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void cross(const double* a, const double* b, double* out) noexcept nogil:
    out[0] = a[1] * b[2] - a[2] * b[1]
    out[1] = a[2] * b[0] - a[0] * b[2]
    out[2] = a[0] * b[1] - a[1] * b[0]


cdef inline void rotate(const double* R, const double* v, double* out) noexcept nogil:
    out[0] = dot(R, v)
    out[1] = dot(R + 3, v)
    out[2] = dot(R + 6, v)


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


cdef inline int largest(const double* v, int stride, int n) noexcept nogil:
    """The index of the largest magnitude among n strided entries."""
    cdef int i, best = 0
    cdef double size = 0
    for i in range(n):
        if fabs(v[i * stride]) > size:
            size = fabs(v[i * stride])
            best = i
    return best


cdef inline void swap(double* a, double* b, int stride, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        a[i * stride], b[i * stride] = b[i * stride], a[i * stride]


cdef inline void make_eliminator(const double* row, int pivot, double* out) noexcept nogil:
    """The `source` with which `update_rows` clears other rows by `row`: -row / row[pivot], zero from the pivot on."""
    scale(row, -1 / row[pivot], out, pivot)
    out[pivot] = out[pivot + 1] = out[pivot + 2] = 0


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
