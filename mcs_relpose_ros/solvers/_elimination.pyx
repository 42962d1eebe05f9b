"""From the equations to an action matrix, in a monomial basis that pivoting picks for each instance."""

from libc.math cimport fabs
from libc.string cimport memset

from mcs_relpose_ros.solvers._algebra cimport combine_rows, largest, scale_row, swap, update_rows


cdef void _fill(const Template* template, const double* equations, Row* matrix) noexcept nogil:
    cdef const Entry* entry
    cdef int i
    memset(matrix, 0, template.rows * sizeof(Row))
    for i in range(template.entry_count):
        entry = template.entries + i
        matrix[entry.row][entry.column] += entry.weight * equations[entry.coefficient]


cdef int _strongest_row(const Row* matrix, int rows, int columns) noexcept nogil:
    cdef double[MAX_ROWS] peaks
    cdef int i
    for i in range(rows):
        peaks[i] = matrix[i][largest(matrix[i], 1, columns)]
    return largest(peaks, 1, rows)


cdef bint _triangulate(const Template* template, Row* matrix, int* monomial) noexcept nogil:
    """Gaussian elimination from the last row and column, until the columns that remain are a basis.

    Monomials of the top degree must go, so they pivot on rows. After them each row removes its largest monomial, which
    bounds the coefficients that express it in the others. `monomial` follows the columns' exchanges.
    """
    cdef int surplus = template.rows + template.roots - template.columns
    cdef int row = template.rows, column, first, other
    for column in range(template.columns - 1, template.roots - 1, -1):
        row -= 1
        if column >= template.low_columns:
            first = template.low_rows
            other = first + largest(&matrix[first][column], MAX_COLUMNS, row + 1 - first)
            swap(matrix[row], matrix[other], 1, column + 1)
        else:
            first = 0
            if surplus:  # some rows depend on the others and have been reduced to rounding errors
                swap(matrix[row], matrix[_strongest_row(matrix, row + 1, column + 1)], 1, column + 1)
            other = largest(matrix[row], 1, column + 1)
            swap(&matrix[0][column], &matrix[0][other], MAX_COLUMNS, template.rows)
            monomial[column], monomial[other] = monomial[other], monomial[column]
        if not fabs(matrix[row][column]) > 1e-100:
            return False
        scale_row(matrix[row], matrix[row], -1 / matrix[row][column], column)
        update_rows(matrix[first], MAX_COLUMNS, row - first, matrix[row], column)
    return True


cdef void _express(const Row* reduced, int n, int column, double* out) noexcept nogil:
    """Writes a column's monomial in the basis, padded with zeros for the row kernels."""
    if column < n:
        memset(out, 0, (n + 3) // 4 * 4 * sizeof(double))
        out[column] = 1
    else:
        scale_row(out, reduced[column - n], 1, n)


cdef bint eliminate(const Template* template, const double* equations, Row* matrix, Quotient* quotient) noexcept nogil:
    """False if the equations do not have isolated roots. `matrix` is scratch for MAX_ROWS rows."""
    cdef int[MAX_COLUMNS] monomial, column_of
    cdef int n = template.roots, pivots = template.columns - n, i
    cdef Row* reduced = matrix + template.rows - pivots  # row i expresses column n + i in the columns before it
    for i in range(template.columns):
        monomial[i] = i
    _fill(template, equations, matrix)
    if not _triangulate(template, matrix, monomial):
        return False
    for i in range(1, pivots):  # if n is rounded up this spoils a row's first weights, but only after their use
        combine_rows(reduced[i], &reduced[i][n], reduced[0], MAX_COLUMNS, i, n)
    for i in range(template.columns):
        column_of[monomial[i]] = i
    for i in range(n):
        _express(reduced, n, column_of[template.times_z[monomial[i]]], quotient.action[i])
    for i in range(READOUTS):
        _express(reduced, n, column_of[template.readout[i]], quotient.readout[i])
    return True
