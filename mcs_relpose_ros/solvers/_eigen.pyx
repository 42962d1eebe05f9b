"""The real eigenpairs of an action matrix, without computing the complex ones.

The matrix is reduced to Hessenberg form, whose characteristic polynomial gives the real eigenvalues. One step of
inverse iteration gives each its vector.
"""

from libc.math cimport fabs, isfinite
from libc.string cimport memset

from mcs_relpose_ros.solvers._algebra cimport (
    combine_rows, largest, mix_lanes, normalise, scale, scale_row, swap, update_rows,
)
from mcs_relpose_ros.solvers._elimination cimport MAX_ROOTS, READOUTS
from mcs_relpose_ros.solvers._polynomial cimport real_roots

cdef enum:
    STRIDE = MAX_ROOTS + 8
    LANES = 4

ctypedef double Row[MAX_ROOTS]
ctypedef double Polynomial[STRIDE]
ctypedef double Lanes[LANES]


cdef void _reduce_to_hessenberg(Quotient* quotient, int n) noexcept nogil:
    """Similarity transforms by pivoted elimination. The readout follows the new basis."""
    cdef Row* H = quotient.action
    cdef double[MAX_ROOTS] eliminator
    cdef int row, pivot, other
    for row in range(n - 1, 0, -1):
        pivot = row - 1
        other = largest(H[row], 1, row)
        if other != pivot:
            swap(&H[0][pivot], &H[0][other], MAX_ROOTS, row + 1)
            swap(&quotient.readout[0][pivot], &quotient.readout[0][other], MAX_ROOTS, READOUTS)
            swap(H[pivot], H[other], 1, n)
        if fabs(H[row][pivot]) < 1e-30:  # the matrix splits; couple its parts below the rounding error
            H[row][pivot] = 1e-30
        scale_row(eliminator, H[row], -1 / H[row][pivot], pivot)
        update_rows(H[0], MAX_ROOTS, row, eliminator, pivot)
        update_rows(quotient.readout[0], MAX_ROOTS, READOUTS, eliminator, pivot)
        scale_row(eliminator, eliminator, -1, pivot)
        combine_rows(H[pivot], eliminator, H[0], MAX_ROOTS, pivot, n)


cdef void _characteristic(const Row* H, int n, Polynomial* x) noexcept nogil:
    """Leaves a multiple of the characteristic polynomial in x[0], by Hyman's method.

    Row i of (H - z I) v = 0 gives v[i - 1] from the entries after it, as a polynomial in z. Row 0 is left over.
    """
    cdef int row, degree
    memset(x, 0, (n + 1) * sizeof(Polynomial))
    x[n][0] = 1
    for row in range(n - 1, -1, -1):
        degree = n - row
        scale_row(&x[row][1], x[row + 1], -1, degree)
        combine_rows(x[row], &H[row][row], x[row + 1], STRIDE, degree, degree)
        if row:
            scale_row(x[row], x[row], -1 / H[row][row - 1], degree + 1)


cdef void _eigenvectors(const Row* H, int n, const double* z, Lanes* vectors) noexcept nogil:
    """Solves (H - z I) v = (1, ..., 1) for LANES values of z.

    Pivoted column operations make the matrix triangular from the right. Of column k - 1 and the carried column, the one
    that is larger in row k clears that row in the other and in the right-hand side, and the other is carried on.
    """
    cdef Lanes[MAX_ROOTS] carried, rhs
    cdef Lanes[MAX_ROOTS][4] mixes
    cdef Lanes weight
    cdef Lanes* mix
    cdef double below, own, wins, inverse, ratio
    cdef int k, lane
    for k in range(n):
        for lane in range(LANES):
            carried[k][lane] = H[k][n - 1] - (z[lane] if k == n - 1 else 0)
            rhs[k][lane] = 1
    for k in range(n - 1, 0, -1):
        below, mix = H[k][k - 1], mixes[k]
        for lane in range(LANES):
            own = carried[k][lane]
            wins = fabs(own) > fabs(below)  # a factor, not a branch, which would be taken at random
            inverse = 1 / (wins * own + (1 - wins) * below)
            ratio = -(wins * below + (1 - wins) * own) * inverse
            mix[0][lane] = wins * ratio + (1 - wins)
            mix[1][lane] = (1 - wins) * ratio + wins
            mix[2][lane] = wins * rhs[k][lane] * inverse
            mix[3][lane] = (1 - wins) * rhs[k][lane] * inverse
        mix_lanes(carried[0], rhs[0], mix[0], &H[0][k - 1], MAX_ROOTS, k)
        for lane in range(LANES):
            carried[k - 1][lane] -= mix[1][lane] * z[lane]
            rhs[k - 1][lane] += mix[3][lane] * z[lane]
    for lane in range(LANES):
        weight[lane] = rhs[0][lane] / (carried[0][lane] if carried[0][lane] != 0 else 1e-100)
    for k in range(1, n):
        for lane in range(LANES):
            vectors[k - 1][lane] = weight[lane] * mixes[k][1][lane] + mixes[k][3][lane]
            weight[lane] = weight[lane] * mixes[k][0][lane] + mixes[k][2][lane]
    for lane in range(LANES):
        vectors[n - 1][lane] = weight[lane]


cdef int real_solutions(Quotient* quotient, int n, const Chart* chart, double* scratch, Point* points) noexcept nogil:
    """Writes a multiple of (1, x, y, z) for each real root within about the chart's reach, and returns their count.

    `scratch` has room for MAX_ROOTS + 1 polynomials.
    """
    cdef Polynomial* x = <Polynomial*>scratch
    cdef double[MAX_ROOTS] z
    cdef Lanes[MAX_ROOTS] vectors
    cdef Lanes[READOUTS] monomials
    cdef int i, root, lane, count, lead
    for i in range(n):
        quotient.action[i][i] -= chart.crowd  # a polynomial separates close roots best near zero
    _reduce_to_hessenberg(quotient, n)
    _characteristic(quotient.action, n, x)
    scale(x[0], 1 / x[0][largest(x[0], 1, n + 1)], x[0], n + 1)
    if not isfinite(normalise(x[0], n + 1)):
        return 0
    memset(z, 0, sizeof(z))
    count = real_roots(x[0], n, -chart.reach - chart.crowd, chart.reach - chart.crowd, z)
    for root in range(count):
        lane = root % LANES
        if lane == 0:
            _eigenvectors(quotient.action, n, &z[root], vectors)
            memset(monomials, 0, sizeof(monomials))
            for i in range(READOUTS):
                combine_rows(monomials[i], quotient.readout[i], vectors[0], LANES, n, LANES)
        lead = 4 * largest(&monomials[0][lane], 4 * LANES, READOUTS // 4)  # the largest monomials carry most digits
        for i in range(4):
            points[root][i] = monomials[lead + i][lane]
        normalise(points[root], 4)
    return count
