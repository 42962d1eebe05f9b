from mcs_relpose_ros.solvers._chart cimport Chart
from mcs_relpose_ros.solvers._sample cimport Sample

cdef enum:
    COEFFICIENTS = 84
    MAX_EQUATIONS = 14

cdef struct Minors:
    int count
    int rows[MAX_EQUATIONS][3]  # as in templates.py; the third is -1 for a quartic

cdef void expand_minors(const Minors* minors, const Sample* sample, const Chart* chart,
                        double* equations) noexcept nogil
