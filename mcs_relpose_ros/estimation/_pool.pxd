from mcs_relpose_ros.estimation._problem cimport Problem


cdef void fill_pool(Problem* problem, int candidates, int witnesses) noexcept nogil
