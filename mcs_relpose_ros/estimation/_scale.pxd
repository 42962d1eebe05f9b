from mcs_relpose_ros.estimation._problem cimport Motion, Problem
from mcs_relpose_ros.estimation._refine cimport Loss


cdef double settle_scale(Problem* problem, Motion* motion, Loss loss, double* covariance) noexcept nogil
