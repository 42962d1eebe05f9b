"""The polynomials in the rotation alone that a sample gives."""

from libc.string cimport memset

from mcs_relpose_ros.geometry._vectors cimport cross
from mcs_relpose_ros.solvers._algebra cimport bilinear_rotation, combine_rows, normalise

from mcs_relpose_ros.solvers.templates import product_table

cdef enum:
    QUADRATIC = 10
    QUARTIC = 35
    PADDED = 12  # a quadratic, as `combine_rows` needs it

ctypedef double Quadratic[PADDED]

cdef short[QUADRATIC][QUARTIC] PRODUCT = product_table().tolist()


cdef void _expand_rotation(const Chart* chart, Quadratic* entries) noexcept nogil:
    """The nine entries of R, times the quaternion's squared norm, as quadratics in the unknowns."""
    cdef double[9] term
    cdef int a, b, i
    memset(entries, 0, 9 * sizeof(Quadratic))
    for a in range(4):
        for b in range(a, 4):
            bilinear_rotation(chart.axes[a], chart.axes[b], term)
            for i in range(9):
                entries[i][PRODUCT[a][b]] = term[i] if a == b else 2 * term[i]


cdef inline void _add_outer(double* form, double sign, const double* left, const double* right) noexcept nogil:
    cdef int i, j
    for i in range(3):
        for j in range(3):
            form[3 * i + j] += sign * left[i] * right[j]


cdef void _add_term(const Sample* sample, int anchor, const double* u, const double* v,
                    double[9]* forms) noexcept nogil:
    """Adds T . (R u x v) as three linear forms in R, where T = -depth1 R ray1 + depth2 ray2 + (R offset1 - offset2)."""
    cdef double[3] normal
    cross(sample.u[anchor][0], u, normal)
    _add_outer(forms[0], -1, v, normal)
    cross(v, sample.v[anchor][0], normal)
    _add_outer(forms[1], 1, normal, u)
    cross(sample.offset[0], u, normal)
    _add_outer(forms[2], 1, v, normal)
    cross(v, sample.offset[1], normal)
    _add_outer(forms[2], -1, normal, u)


cdef void _expand_row(const Sample* sample, int anchor, int constraint, const Quadratic* rotation,
                      Quadratic* row) noexcept nogil:
    """One row of F. The anchor's own rows have no offset, and so no third entry."""
    cdef double[3][9] forms
    cdef int ac = constraint // 3, k = constraint % 3, i
    memset(forms, 0, sizeof(forms))
    memset(row, 0, 3 * sizeof(Quadratic))
    _add_term(sample, anchor, sample.u[ac][k], sample.v[ac][0], forms)
    if k:
        _add_term(sample, anchor, sample.u[ac][0], sample.v[ac][k], forms)
    for i in range(2 if ac == anchor else 3):
        combine_rows(row[i], forms[i], rotation[0], PADDED, 9, PADDED)


cdef inline void _add_determinant(const double* a, const double* b, const double* c, const double* d, int length,
                                  double* out) noexcept nogil:
    """out += a d - b c, for quadratics a and b and polynomials c and d of `length` terms."""
    cdef int i, j
    for i in range(QUADRATIC):
        for j in range(length):
            out[PRODUCT[i][j]] += a[i] * d[j] - b[i] * c[j]


cdef void expand_minors(const Minors* minors, const Sample* sample, const Chart* chart,
                        double* equations) noexcept nogil:
    """Writes COEFFICIENTS numbers for each minor, of unit norm."""
    cdef Quadratic[9] rotation
    cdef Quadratic[2][6][3] F
    cdef double[2][QUARTIC] cofactors
    cdef Quadratic *a
    cdef Quadratic *b
    cdef Quadratic *c
    cdef double* out
    cdef int anchor, i, k
    _expand_rotation(chart, rotation)
    for anchor in range(2):
        for k in range(6):
            if k != 3 * anchor:
                _expand_row(sample, anchor, k, rotation, F[anchor][k])
    memset(equations, 0, minors.count * COEFFICIENTS * sizeof(double))
    for i in range(minors.count):
        anchor = minors.rows[i][0] // 3
        a, b = F[anchor][minors.rows[i][0]], F[anchor][minors.rows[i][1]]
        out = equations + i * COEFFICIENTS
        if minors.rows[i][2] < 0:
            _add_determinant(a[0], a[1], b[0], b[1], QUADRATIC, out)
        else:
            c = F[anchor][minors.rows[i][2]]
            memset(cofactors, 0, sizeof(cofactors))
            for k in range(2):
                _add_determinant(b[k], b[2], c[k], c[2], QUADRATIC, cofactors[k])
            _add_determinant(a[0], a[1], cofactors[0], cofactors[1], QUARTIC, out)
        normalise(out, COEFFICIENTS)
