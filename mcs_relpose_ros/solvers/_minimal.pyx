"""The minimal solvers: one chain of kernels, driven by the tables of templates.py."""

from libc.math cimport M_PI, cos, fabs, sin
from libc.stdint cimport uintptr_t

from mcs_relpose_ros.geometry._vectors cimport dot, rotate
from mcs_relpose_ros.solvers._algebra cimport combine_rows, normalise
from mcs_relpose_ros.solvers._chart cimport CHARTS, Chart, chart_along_baseline, chart_around, chart_on_sphere
from mcs_relpose_ros.solvers._eigen cimport Point, real_solutions
from mcs_relpose_ros.solvers._elimination cimport MAX_ROOTS, MAX_ROWS, Entry, Quotient, Row, Template, eliminate
from mcs_relpose_ros.solvers._equations cimport COEFFICIENTS, MAX_EQUATIONS, Minors, expand_minors
from mcs_relpose_ros.solvers._polish cimport Polishing, fit_translation, polish
from mcs_relpose_ros.solvers._sample cimport Sample, load_sample

from mcs_relpose_ros.solvers.templates import FORMULATIONS, generate

cdef enum:
    CACHE_LINE = 64

cdef double ZERO_ANGLE = 1e-10
cdef double TINY_ANGLE = 1e-3   # below it elimination runs out of digits, but Newton's method needs no start
cdef double SMALL_ANGLE = 0.02  # about the error of a rotation from two noisy ACs

cdef struct Tolerances:
    double min_step, min_residual  # of the polishing
    double max_residual            # of a pose that is kept
    double same_rotation

cdef Tolerances EXACT = Tolerances(1e-8, 1e-15, 1e-10, 1e-9)
cdef Tolerances FAST = Tolerances(1e-4, 1e-7, 0.03, 1e-5)  # a near solution is still a hypothesis

cdef struct Definition:
    Minors minors
    Template template
    bint known_angle, along_baseline, has_quartics

cdef struct Workspace:
    Row matrix[MAX_ROWS]
    Quotient quotient
    double equations[MAX_EQUATIONS * COEFFICIENTS]

# One call of `solve_minimal`.
cdef struct Task:
    const Definition* definition
    Sample sample
    Polishing polishing
    Tolerances tolerances
    double angle, max_rotation
    double min_w  # of a unit quaternion within max_rotation
    Pose* poses
    int count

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


cdef bint _is_new(const Task* task, const Pose* pose) noexcept nogil:
    cdef double distance
    cdef int i, k
    for i in range(task.count):
        distance = 0
        for k in range(9):
            distance += fabs(task.poses[i].R[k] - pose.R[k])
        if distance < task.tolerances.same_rotation:
            return False
    return True


cdef bint _reverses_baseline(const Sample* sample, const Pose* pose) noexcept nogil:
    """Whether the pose swaps the two cameras. A whole family of half turns does, and each satisfies any inter ACs."""
    cdef double[3] turned
    rotate(pose.R, sample.offset[0], turned)
    return dot(turned, sample.offset[1]) > 1 - 1e-12


cdef bint _add_pose(Task* task, const double* quaternion) noexcept nogil:
    """Polishes a rotation and keeps its pose. False if that fails or leads to a pose already found."""
    cdef Pose pose
    if task.count == task.definition.template.roots:
        return False
    if not polish(&task.sample, &task.polishing, quaternion, &pose) < task.tolerances.max_residual:
        return False
    if not _is_new(task, &pose) or (task.definition.along_baseline and _reverses_baseline(&task.sample, &pose)):
        return False
    if task.max_rotation == M_PI or pose.R[0] + pose.R[4] + pose.R[8] + 1 >= 4 * task.min_w * task.min_w:
        task.poses[task.count] = pose
        task.count += 1
    return True


cdef bint _add_roots(Task* task, int attempt, Workspace* work) noexcept nogil:
    """Solves in one chart. False on any sign that digits were lost, and so maybe roots."""
    cdef const Definition* definition = task.definition
    cdef Chart chart
    cdef Point[MAX_ROOTS] points
    cdef double[4] quaternion
    cdef bint sound = True
    cdef int i
    if definition.known_angle:
        chart_on_sphere(&task.sample, task.angle, definition.along_baseline, attempt, &chart)
    elif definition.along_baseline:
        chart_along_baseline(&task.sample, attempt, &chart)
    else:
        chart_around(&task.sample, task.max_rotation, attempt, &chart)
    expand_minors(&definition.minors, &task.sample, &chart, work.equations)
    if not eliminate(&definition.template, work.equations, work.matrix, &work.quotient):
        return False
    for i in range(real_solutions(&work.quotient, definition.template.roots, &chart, work.matrix[0], points)):
        quaternion = [0, 0, 0, 0]
        combine_rows(quaternion, points[i], chart.axes[0], 4, 4, 4)
        normalise(quaternion, 4)
        if fabs(quaternion[0]) >= task.min_w:
            sound &= _add_pose(task, quaternion)
    return sound


cdef int solve_minimal(Solver solver, const Correspondence* first, const Correspondence* second, double angle,
                       double max_rotation, void* workspace, Pose* poses) noexcept nogil:
    cdef Workspace* work = <Workspace*>((<uintptr_t>workspace + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE)
    cdef const Definition* definition = &DEFINITIONS[<int>solver]
    cdef bint fast = max_rotation > 0
    cdef double[4] identity = [1, 0, 0, 0]
    cdef Task task
    cdef int attempt
    if not load_sample(first, second, &task.sample):
        return 0
    task.definition, task.angle, task.poses, task.count = definition, angle, poses, 0
    task.max_rotation = min(max_rotation, M_PI) if fast and not definition.known_angle else M_PI
    task.min_w = cos(task.max_rotation / 2) - 1e-15
    task.tolerances = FAST if fast else EXACT
    task.polishing = Polishing(definition.known_angle, sin(angle / 2), cos(angle / 2), not definition.has_quartics,
                               task.tolerances.min_step, task.tolerances.min_residual)
    if definition.known_angle and angle < ZERO_ANGLE:
        return fit_translation(&task.sample, poses) < task.tolerances.max_residual
    for attempt in range(1 if fast else CHARTS):
        if _add_roots(&task, attempt, work) and task.count % 2 == 0:  # complex roots come in pairs
            break
    if not fast and definition.known_angle and angle < TINY_ANGLE:
        _add_pose(&task, identity)
    if fast and definition.known_angle and angle < SMALL_ANGLE and task.count == 0:
        # No rotation this small can absorb the noise, so the roots are complex.
        return fit_translation(&task.sample, poses) < FAST.max_residual
    return task.count
