cdef enum:
    MAX_DEGREE = 56

cdef int real_roots(const double* coefficients, int degree, double low, double high, double* roots) noexcept nogil
