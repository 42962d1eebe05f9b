cdef enum:
    MAX_ROWS = 72
    MAX_COLUMNS = 120
    MAX_ROOTS = 56
    READOUTS = 16

cdef struct Entry:
    short row, column, coefficient, weight

# The Tables of templates.py.
cdef struct Template:
    int roots, rows, low_rows, columns, low_columns, entry_count
    const Entry* entries
    const short* times_z
    const short* readout

# Multiplication by z, and the monomials that give the unknowns, as linear maps of a basis of `roots` monomials.
cdef struct Quotient:
    double action[MAX_ROOTS][MAX_ROOTS]
    double readout[READOUTS][MAX_ROOTS]

ctypedef double Row[MAX_COLUMNS]

cdef bint eliminate(const Template* template, const double* equations, Row* matrix, Quotient* quotient) noexcept nogil
