from mcs_relpose_ros.solvers._chart cimport Chart
from mcs_relpose_ros.solvers._elimination cimport Quotient

ctypedef double Point[4]

cdef int real_solutions(Quotient* quotient, int n, const Chart* chart, double* scratch, Point* points) noexcept nogil
