from mcs_relpose_ros.estimation._problem cimport Motion, Problem
from mcs_relpose_ros.estimation._refine cimport Loss


# Each needs `classify` to have run on the motion.
cdef void limit_leverage(Problem* problem, const Motion* motion) noexcept nogil
cdef void reject_by_affinity(Problem* problem, const Motion* motion) noexcept nogil
cdef Loss final_loss(Problem* problem) noexcept nogil
