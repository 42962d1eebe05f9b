from mcs_relpose_ros.solvers._sample cimport Sample

cdef enum:
    CHARTS = 2  # each `attempt` below this gives another chart

# The unknowns (x, y, z) stand for the quaternion axes[0] + x axes[1] + y axes[2] + z axes[3], up to scale.
cdef struct Chart:
    double axes[4][4]
    double crowd   # the z around which roots crowd
    double reach   # the wanted roots have |z| below it

cdef void chart_around(const Sample* sample, double max_rotation, int attempt, Chart* chart) noexcept nogil
cdef void chart_along_baseline(const Sample* sample, int attempt, Chart* chart) noexcept nogil
cdef void chart_on_sphere(const Sample* sample, double angle, bint along_baseline, int attempt,
                          Chart* chart) noexcept nogil
