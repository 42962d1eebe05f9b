"""Real roots of a polynomial by Descartes' rule of signs in the Bernstein basis.

Each half of the real line is mapped to 0 <= t <= 1 by |z| = t / (1 - t), where the Bernstein coefficients are the
monomial ones divided by binomials. Halving an interval only averages them, so the search loses no accuracy.
"""

from libc.math cimport fabs, signbit
from libc.string cimport memset

from mcs_relpose_ros.solvers._algebra cimport combine_rows, evaluate_rows, scale_row, sign_changes

cdef enum:
    ROOM = MAX_DEGREE + 4
    MAX_HALVINGS = 2000  # bounds the time on a polynomial that is all rounding error

# Two roots that are still together in an interval this short count as a double root, real or not.
cdef double CLUSTER = 2.0 ** -9
cdef double RESOLUTION = 2.0 ** -30

# Row j: the share of coefficient j in each coefficient of an interval's left half.
cdef double[MAX_DEGREE + 1][ROOM] HALVING

cdef struct Search:
    double derivatives[3][ROOM]  # of order 0 to 2, in |z|
    int degree
    double sign
    double low, high  # in t
    double* roots
    int count, halvings


cdef void _fill_halving() noexcept:
    cdef int i, j
    HALVING[0][0] = 1
    for i in range(MAX_DEGREE):
        for j in range(i + 2):
            HALVING[j][i + 1] = (HALVING[j][i] + (HALVING[j - 1][i] if j else 0)) / 2


_fill_halving()


cdef inline void _left_half(const double* bernstein, int degree, double* out) noexcept nogil:
    cdef int split = (degree + 1) // 8 * 4  # the matrix is triangular: leave out its zero quarter
    scale_row(out, HALVING[0], bernstein[0], degree + 1)
    combine_rows(out, bernstein + 1, HALVING[1], ROOM, split - 1, split)
    combine_rows(out + split, bernstein + 1, &HALVING[1][split], ROOM, degree, degree + 1 - split)


cdef inline void _reverse(const double* values, int degree, double* out) noexcept nogil:
    cdef int i
    for i in range(degree + 1):
        out[i] = values[degree - i]


cdef inline double _to_t(double z) noexcept nogil:
    return 1 - 1 / (1 + z) if z > 0 else 0


cdef inline void _emit(Search* search, double z) noexcept nogil:
    if search.count < search.degree:
        search.roots[search.count] = search.sign * z
        search.count += 1


cdef double _refine(const Search* search, const double* bernstein, double start, double width) noexcept nogil:
    """The interval's only root, by Halley's method from where the control polygon crosses zero."""
    cdef int n = search.degree, i = 0
    cdef bint rising = signbit(bernstein[0]) != 0
    cdef double[3] values
    cdef double end = min(start + width, 1 - 1e-14)
    cdef double low = start / (1 - start), high = end / (1 - end), z, step
    while (signbit(bernstein[i + 1]) != 0) == rising:
        i += 1
    z = start + width * (i + bernstein[i] / (bernstein[i] - bernstein[i + 1])) / n
    z = min(z / (1 - z), high)
    for _ in range(40):
        evaluate_rows(values, search.derivatives[0], ROOM, n + 1, z)
        if (values[0] < 0) == rising:
            low = z
        else:
            high = z
        step = values[0] / values[1]
        step /= 1 - step * values[2] / (2 * values[1])
        if fabs(step) <= 1e-6 * z:
            return z - step
        z -= step
        if not low < z < high:
            z = min((low + high) / 2, 2 * low + 1)
    return z


cdef void _isolate(Search* search, double* bernstein, int changes, double start, double width) noexcept nogil:
    """Finds the roots of an interval with that many sign changes. Overwrites `bernstein`."""
    cdef double[ROOM] left, right, mirrored
    cdef double middle = start + width / 2, meeting
    cdef int n = search.degree, left_changes, right_changes
    if changes == 0 or start > search.high or start + width < search.low:
        return
    if changes == 1:
        _emit(search, _refine(search, bernstein, start, width))
        return
    search.halvings += 1
    if width < RESOLUTION or search.halvings > MAX_HALVINGS:
        _emit(search, middle / (1 - middle))
        return
    _left_half(bernstein, n, left)
    meeting = left[n]
    left_changes = sign_changes(left, n + 1)
    _isolate(search, left, left_changes, start, width / 2)
    if middle > search.high or left_changes >= changes:  # the halves together have no more changes than the whole
        return
    _reverse(bernstein, n, mirrored)
    _left_half(mirrored, n, right)
    _reverse(right, n, bernstein)
    bernstein[0] = meeting  # one value, or rounding could hide a root between the halves
    right_changes = sign_changes(bernstein, n + 1)
    if width <= CLUSTER and left_changes + right_changes == 0:
        _emit(search, middle / (1 - middle))
    _isolate(search, bernstein, right_changes, middle, width / 2)


cdef int real_roots(const double* coefficients, int degree, double low, double high, double* roots) noexcept nogil:
    """Writes the roots between the bounds, which may be infinite, and maybe a few just outside; returns their count."""
    cdef Search search
    cdef double[MAX_DEGREE + 1] bernstein, weights
    cdef int side, order, i
    memset(&search, 0, sizeof(search))
    search.degree, search.roots = degree, roots
    weights[0] = 1
    for i in range(degree):
        weights[i + 1] = weights[i] * ((i + 1.0) / (degree - i))
    for side in range(2):
        search.sign = -1 if side else 1
        search.low, search.high = _to_t(-high if side else low), _to_t(-low if side else high)
        for i in range(degree + 1):
            search.derivatives[0][i] = -coefficients[i] if side and i % 2 else coefficients[i]
            bernstein[i] = weights[i] * search.derivatives[0][i]
        for order in range(2):
            for i in range(degree):
                search.derivatives[order + 1][i] = (i + 1) * search.derivatives[order][i + 1]
        _isolate(&search, bernstein, sign_changes(bernstein, degree + 1), 0, 1)
    return search.count
