"""The minimal solvers: one chain of kernels, driven by the tables of templates.py."""

from libc.math cimport INFINITY, M_PI, cos, sin, tan
from libc.stdint cimport uintptr_t

from mcs_relpose_ros.solvers._algebra cimport dot, fabs, normalise, scale
from mcs_relpose_ros.solvers._eigen cimport EigenScratch, real_solutions
from mcs_relpose_ros.solvers._elimination cimport MAX_ROOTS, MAX_ROWS, Entry, Quotient, Row, Template, eliminate
from mcs_relpose_ros.solvers._equations cimport COEFFICIENTS, MAX_EQUATIONS, Minors, expand_minors
from mcs_relpose_ros.solvers._polish cimport Polishing, polish
from mcs_relpose_ros.solvers._sample cimport Chart, Sample, align_patches, load_sample, make_chart

from mcs_relpose_ros.solvers.templates import FORMULATIONS, generate

cdef enum:
    CACHE_LINE = 64

cdef struct Definition:
    Minors minors
    Template template
    bint known_angle, along_baseline, has_quartics

cdef struct Workspace:
    Row matrix[MAX_ROWS]
    Quotient quotient
    EigenScratch eigen
    double equations[MAX_EQUATIONS * COEFFICIENTS]

cdef Definition[7] DEFINITIONS

TABLES = {formulation: generate(formulation) for formulation in set(FORMULATIONS.values())}  # DEFINITIONS point here


cdef void _define(Definition* definition, formulation) except *:
    tables = TABLES[formulation]
    cdef const short[:, ::1] entries = tables.entries, readout = tables.readout
    cdef const short[::1] times_z = tables.times_z
    definition.template = Template(
        formulation.roots, tables.rows, tables.low_rows, tables.columns, tables.low_columns, entries.shape[0],
        <const Entry*>&entries[0, 0], &times_z[0], &readout[0, 0],
    )
    definition.minors.count = len(formulation.equations)
    for i, minor in enumerate(formulation.equations):
        definition.minors.rows[i] = (*minor, -1)[:3]
    definition.known_angle = formulation.known_angle
    definition.along_baseline = formulation.along_baseline
    definition.has_quartics = any(len(minor) == 2 for minor in formulation.equations)


for _index, _formulation in enumerate(FORMULATIONS.values()):
    _define(&DEFINITIONS[<int>_index], _formulation)


cdef size_t workspace_size() noexcept nogil:
    return sizeof(Workspace) + CACHE_LINE


cdef bint _is_new(const Pose* poses, int count) noexcept nogil:
    """Whether poses[count] has another rotation than all before it."""
    cdef double distance
    cdef int i, k
    for i in range(count):
        distance = 0
        for k in range(9):
            distance += fabs(poses[i].R[k] - poses[count].R[k])
        if distance < 1e-9:
            return False
    return True


cdef int solve_minimal(Solver solver, const Correspondence* first, const Correspondence* second, double angle,
                       double max_rotation, void* workspace, Pose* poses) noexcept nogil:
    cdef const Definition* definition = &DEFINITIONS[<int>solver]
    cdef Workspace* work = <Workspace*>((<uintptr_t>workspace + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE)
    cdef bint fast = max_rotation > 0
    cdef Sample sample
    cdef Chart chart
    cdef Polishing polishing
    cdef double[MAX_ROOTS][4] points
    cdef double[4] aligned, quaternion
    cdef double[3] origin = [0, 0, 0], z_axis = [0.6, -0.64, 0.48]
    cdef double unit, parallax, reach = INFINITY, middle, shift = 0, residual
    cdef int roots, count = 0, i, k
    if not load_sample(first, second, &sample):
        return 0
    parallax = align_patches(&sample, aligned)
    if definition.along_baseline:
        scale(sample.offset[0], 1, z_axis, 3)
        normalise(z_axis, 3)
    if definition.known_angle:
        unit = tan(angle / 2)
        reach = 1.01
        shift = max(-1, min(1, dot(&aligned[1], z_axis) / aligned[0] / unit))
    else:
        unit = min(max(0.5 * parallax, 1e-3), 1)
        if aligned[0] > 0.5:
            scale(&aligned[1], 1 / aligned[0], origin, 3)
        if 0 < max_rotation < M_PI:
            reach = tan(max_rotation / 2) / unit
    make_chart(origin, unit, z_axis, &chart)
    middle = -dot(origin, z_axis) / unit
    expand_minors(&definition.minors, &sample, &chart, work.equations)
    if not eliminate(&definition.template, work.equations, work.matrix, &work.quotient):
        return 0
    roots = real_solutions(&work.quotient, definition.template.roots, shift, middle - reach, middle + reach,
                           &work.eigen, points)
    polishing = Polishing(definition.known_angle, sin(angle / 2), cos(angle / 2), not definition.has_quartics,
                          1e-4 if fast else 1e-8)
    for i in range(roots):
        for k in range(4):
            quaternion[k] = chart.axes[0][k] + points[i][1] * chart.axes[1][k] + points[i][2] * chart.axes[2][k] + points[i][3] * chart.axes[3][k]
        normalise(quaternion, 4)
        if fast and not definition.known_angle and quaternion[0] < cos(max_rotation / 2):
            continue
        residual = polish(&sample, &polishing, quaternion, poses + count)
        if residual < (1e-3 if fast else 1e-10) and _is_new(poses, count):
            count += 1
    return count
