"""Real roots of a polynomial by Descartes' rule of signs in the Bernstein basis.

Each half of the real line is mapped to 0 <= t <= 1 by |z| = t / (1 - t), where the Bernstein coefficients are the
monomial ones divided by binomials. Halving an interval only averages them, so the search loses no accuracy.
"""

from libc.math cimport fabs
from libc.string cimport memset

from mcs_relpose_ros.solvers._algebra cimport combine_rows

cdef enum:
    ROOM = MAX_DEGREE + 4

# Two roots that are still together in an interval this short count as a double root, real or not.
cdef double CLUSTER = 2.0 ** -9
cdef double RESOLUTION = 2.0 ** -30

# Row j: the share of coefficient j in each coefficient of an interval's left half.
cdef double[MAX_DEGREE + 1][ROOM] HALVING

cdef struct Search:
    double coefficients[MAX_DEGREE + 1]  # in |z|
    int degree
    double sign
    double low, high  # in t
    double* roots
    int count


cdef void _fill_halving() noexcept:
    cdef int i, j
    HALVING[0][0] = 1
    for i in range(MAX_DEGREE):
        for j in range(i + 2):
            HALVING[j][i + 1] = (HALVING[j][i] + (HALVING[j - 1][i] if j else 0)) / 2


_fill_halving()


cdef inline void _left_half(const double* bernstein, int degree, double* out) noexcept nogil:
    cdef int split = (degree + 1) // 8 * 4  # the matrix is triangular: leave out its zero quarter
    memset(out, 0, ROOM * sizeof(double))
    combine_rows(out, bernstein, HALVING[0], ROOM, split, split)
    combine_rows(out + split, bernstein, &HALVING[0][split], ROOM, degree + 1, degree + 1 - split)


cdef inline void _reverse(const double* values, int degree, double* out) noexcept nogil:
    cdef int i
    for i in range(degree + 1):
        out[i] = values[degree - i]


cdef inline double _to_t(double z) noexcept nogil:
    return 1 - 1 / (1 + z) if z > 0 else 0


cdef inline int _sign_changes(const double* values, int degree) noexcept nogil:
    cdef int i, changes = 0
    for i in range(degree):
        changes += (values[i] < 0) != (values[i + 1] < 0)
    return changes


cdef inline void _emit(Search* search, double z) noexcept nogil:
    if search.count < search.degree:
        search.roots[search.count] = search.sign * z
        search.count += 1


cdef double _refine(const Search* search, const double* bernstein, double start, double width) noexcept nogil:
    """The interval's only root, by Halley's method from where the control polygon crosses zero."""
    cdef int n = search.degree, i = 0
    cdef bint rising = bernstein[0] < 0
    cdef double end = min(start + width, 1 - 1e-14)
    cdef double low = start / (1 - start), high = end / (1 - end), z, value, slope, curve, step
    while (bernstein[i + 1] < 0) == rising:
        i += 1
    z = start + width * (i + bernstein[i] / (bernstein[i] - bernstein[i + 1])) / n
    z = min(z / (1 - z), high)
    for _ in range(40):
        value = slope = curve = 0
        for i in range(n, -1, -1):
            curve = curve * z + slope
            slope = slope * z + value
            value = value * z + search.coefficients[i]
        if (value < 0) == rising:
            low = z
        else:
            high = z
        step = value / slope
        step /= 1 - step * curve / slope
        if fabs(step) <= 1e-6 * z:
            return z - step
        z -= step
        if not low < z < high:
            z = min((low + high) / 2, 2 * low + 1)
    return z


cdef void _isolate(Search* search, double* bernstein, int changes, double start, double width) noexcept nogil:
    """Finds the roots of an interval with that many sign changes. Overwrites `bernstein`."""
    cdef double[ROOM] left, right, mirrored
    cdef double middle = start + width / 2
    cdef int n = search.degree, left_changes, right_changes
    if changes == 0 or start > search.high or start + width < search.low:
        return
    if changes == 1:
        _emit(search, _refine(search, bernstein, start, width))
        return
    if width < RESOLUTION:
        _emit(search, middle / (1 - middle))
        return
    _left_half(bernstein, n, left)
    if middle > search.high:
        _isolate(search, left, _sign_changes(left, n), start, width / 2)
        return
    _reverse(bernstein, n, mirrored)
    _left_half(mirrored, n, right)
    _reverse(right, n, bernstein)
    bernstein[0] = left[n]  # one value, or rounding could hide a root between the halves
    left_changes, right_changes = _sign_changes(left, n), _sign_changes(bernstein, n)
    if width <= CLUSTER and left_changes + right_changes == 0:
        _emit(search, middle / (1 - middle))
    _isolate(search, left, left_changes, start, width / 2)
    _isolate(search, bernstein, right_changes, middle, width / 2)


cdef int real_roots(const double* coefficients, int degree, double low, double high, double* roots) noexcept nogil:
    """Writes the roots between the bounds, which may be infinite, and maybe a few just outside; returns their count."""
    cdef Search search
    cdef double[MAX_DEGREE + 1] bernstein
    cdef double weight
    cdef int side, i
    search.degree, search.roots, search.count = degree, roots, 0
    for side in range(2):
        search.sign = -1 if side else 1
        search.low, search.high = _to_t(-high if side else low), _to_t(-low if side else high)
        if search.high == 0:
            continue
        weight = 1
        for i in range(degree + 1):
            search.coefficients[i] = -coefficients[i] if side and i % 2 else coefficients[i]
            bernstein[i] = weight * search.coefficients[i]
            weight *= (i + 1.0) / max(degree - i, 1)
        _isolate(&search, bernstein, _sign_changes(bernstein, degree), 0, 1)
    return search.count
