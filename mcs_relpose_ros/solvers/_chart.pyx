"""Coordinates for the rotation in which one sample's roots are well apart. z is the action variable.

Under small parallax about half of the roots crowd around the sample's aligning rotation. The others lie close to the
plane of the half turns from it.
"""

from libc.math cimport INFINITY, M_PI, acos, fabs, tan
from libc.string cimport memcpy, memset

from mcs_relpose_ros.geometry._vectors cimport cross, dot
from mcs_relpose_ros.solvers._algebra cimport multiply_quaternions, normalise, scale

# Oblique and far apart, so that planar motion and axis-aligned rigs meet no special case.
cdef double[CHARTS][3] OBLIQUE = [[0.6, -0.64, 0.48], [0.36, 0.8, 0.48]]
cdef double TILT = 0.3  # between a chart's plane at infinity and the half turns


cdef inline double _crowd_radius(const Sample* sample) noexcept nogil:
    return min(max(8 * sample.parallax, 1e-6), 1)


cdef void _cayley_chart(const Sample* sample, bint along_baseline, double unit, int attempt,
                        Chart* chart) noexcept nogil:
    """Orthogonal axes of length `unit` at the identity."""
    cdef double* z = &chart.axes[3][1]
    cdef int i, other = 1 - attempt
    memset(chart, 0, sizeof(Chart))
    chart.axes[0][0] = 1
    chart.reach = INFINITY
    memcpy(z, OBLIQUE[attempt], 3 * sizeof(double))
    if along_baseline:
        memcpy(z, sample.offset[0], 3 * sizeof(double))
    if fabs(dot(z, OBLIQUE[other])) > 0.9:
        other = attempt
    cross(z, OBLIQUE[other], &chart.axes[1][1])
    cross(z, &chart.axes[1][1], &chart.axes[2][1])
    for i in range(1, 4):
        normalise(chart.axes[i], 4)
        scale(chart.axes[i], unit, chart.axes[i], 4)


cdef void chart_around(const Sample* sample, double max_rotation, int attempt, Chart* chart) noexcept nogil:
    """Cayley parameters of the rotation that remains after the aligning one, tilted to keep half turns finite."""
    cdef double[4] axis
    cdef double unit = _crowd_radius(sample), half_angle = max_rotation / 2 + acos(min(sample.aligned[0], 1))
    cdef int i
    _cayley_chart(sample, False, unit, attempt, chart)
    chart.axes[1][0] = TILT * unit
    for i in range(4):
        memcpy(axis, chart.axes[i], sizeof(axis))
        multiply_quaternions(sample.aligned, axis, chart.axes[i])
    if half_angle < M_PI / 4:
        chart.reach = tan(half_angle) / (1 - TILT * tan(half_angle)) / unit


cdef void chart_along_baseline(const Sample* sample, int attempt, Chart* chart) noexcept nogil:
    """A chart around the aligning rotation whose x and y axes span the half turns that reverse the baseline."""
    cdef double unit = _crowd_radius(sample)
    cdef double* z = chart.axes[3]
    _cayley_chart(sample, True, unit, attempt, chart)
    memcpy(chart.axes[0], sample.aligned, sizeof(sample.aligned))
    z[0] = attempt * TILT * unit - dot(&sample.aligned[1], z + 1)
    scale(z + 1, sample.aligned[0], z + 1, 3)


cdef void chart_on_sphere(const Sample* sample, double angle, bint along_baseline, int attempt,
                          Chart* chart) noexcept nogil:
    """Cayley parameters in which the rotations by `angle` are the unit sphere."""
    cdef double radius = tan(angle / 2)
    _cayley_chart(sample, along_baseline, radius, attempt, chart)
    chart.reach = 1.01
    chart.crowd = max(-1, min(1, dot(&sample.aligned[1], &chart.axes[3][1]) / (sample.aligned[0] * radius * radius)))
