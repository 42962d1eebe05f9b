from mcs_relpose_ros.solvers._elimination cimport MAX_ROOTS, Quotient

cdef struct EigenScratch:
    double vectors[MAX_ROOTS + 1][MAX_ROOTS + 8]

cdef int real_solutions(Quotient* quotient, int n, double shift, double low, double high, EigenScratch* scratch,
                        double[4]* points) noexcept nogil
