"""The real eigenpairs of an action matrix, without computing the complex ones.

In Hessenberg form, the rows of (H - z I) x = 0 give x from its last entry upwards, and the first row is left over as a
multiple of the characteristic polynomial (Hyman's method). Run on polynomials in z, that recurrence gives the
polynomial's coefficients; run on its roots, all eigenvectors at once.
"""

from libc.math cimport isfinite
from libc.string cimport memset

from mcs_relpose_ros.solvers._algebra cimport (
    combine_rows, fabs, largest, make_eliminator, normalise, scale, swap, update_rows,
)
from mcs_relpose_ros.solvers._polynomial cimport real_roots

cdef enum:
    STRIDE = MAX_ROOTS + 8

ctypedef double Row[MAX_ROOTS]
ctypedef double Vector[STRIDE]


cdef void _reduce_to_hessenberg(Quotient* quotient, int n) noexcept nogil:
    """Similarity transforms by pivoted elimination. The readout, stored below the matrix, follows the new basis."""
    cdef Row* H = quotient.action
    cdef double[MAX_ROOTS + 4] eliminator
    cdef int row, pivot, other
    for row in range(n - 1, 0, -1):
        pivot = row - 1
        other = largest(H[row], 1, row)
        if other != pivot:
            swap(&H[0][pivot], &H[0][other], MAX_ROOTS, row + 1)
            swap(&quotient.readout[0][pivot], &quotient.readout[0][other], MAX_ROOTS, 8)
            swap(H[pivot], H[other], 1, n)
        if fabs(H[row][pivot]) < 1e-30:  # the matrix splits; couple its parts below the rounding error
            H[row][pivot] = 1e-30
        make_eliminator(H[row], pivot, eliminator)
        update_rows(H[0], MAX_ROOTS, row, eliminator, pivot)
        update_rows(quotient.readout[0], MAX_ROOTS, 8, eliminator, pivot)
        scale(eliminator, -1, eliminator, pivot)
        combine_rows(H[pivot], eliminator, H[0], MAX_ROOTS, pivot, n)


cdef inline double _subdiagonal(const Row* H, int row) noexcept nogil:
    return H[row][row - 1] if row else 1


cdef void _characteristic(const Row* H, int n, Vector* x) noexcept nogil:
    """x[i + 1] becomes entry i of the eigenvector as a polynomial in z, and x[0] the characteristic polynomial."""
    cdef int row, degree
    memset(x, 0, (n + 1) * sizeof(Vector))
    x[n][0] = 1
    for row in range(n - 1, -1, -1):
        degree = n - row
        scale(x[row + 1], -1, &x[row][1], degree)
        combine_rows(x[row], &H[row][row], x[row + 1], STRIDE, degree, degree)
        scale(x[row], -1 / _subdiagonal(H, row), x[row], degree + 1)


cdef void _eigenvectors(const Row* H, int n, const double* z, int count, Vector* x) noexcept nogil:
    """As `_characteristic`, with a column for each value of z."""
    cdef int row, j
    for j in range((count + 3) & ~3):
        x[n][j] = j < count
    for row in range(n - 1, -1, -1):
        for j in range((count + 3) & ~3):
            x[row][j] = -z[j] * x[row + 1][j]
        combine_rows(x[row], &H[row][row], x[row + 1], STRIDE, n - row, count)
        scale(x[row], -1 / _subdiagonal(H, row), x[row], count)


cdef int real_solutions(Quotient* quotient, int n, double shift, double low, double high, EigenScratch* scratch,
                        double[4]* points) noexcept nogil:
    """Writes (1, x, y, z) for the real roots with z in about [low, high], and returns their count.

    The polynomial is expanded around z = shift, where it separates close roots best.
    """
    cdef Vector* x = scratch.vectors
    cdef double[MAX_ROOTS] z
    cdef double[8][MAX_ROOTS] monomials
    cdef int i, j, count, first
    for i in range(n):
        quotient.action[i][i] -= shift
    _reduce_to_hessenberg(quotient, n)
    _characteristic(quotient.action, n, x)
    scale(x[0], 1 / x[0][largest(x[0], 1, n + 1)], x[0], n + 1)
    if not isfinite(normalise(x[0], n + 1)):
        return 0
    memset(z, 0, sizeof(z))
    count = real_roots(x[0], n, low - shift, high - shift, z)
    _eigenvectors(quotient.action, n, z, count, x)
    memset(monomials, 0, sizeof(monomials))
    for i in range(8):
        combine_rows(monomials[i], quotient.readout[i], x[1], STRIDE, n, count)
    for j in range(count):
        first = 4 if fabs(z[j] + shift) > 1 else 0  # the larger monomials carry more digits
        for i in range(3):
            points[j][i] = monomials[first + i][j] / monomials[first][j]
        points[j][3] = z[j] + shift
    return count
