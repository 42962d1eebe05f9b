"""From an approximate rotation to an exact pose, by Newton's method on the constraints themselves.

The translations between the ACs' cameras are d / rho and (d + rho b) / rho, where b = R offset1 - offset2. Holding d's
largest entry fixed keeps the iteration away from zero translation, which satisfies any AC, and makes an unobservable
scale an ordinary point.
"""

from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from mcs_relpose_ros.geometry._vectors cimport cross, dot, rotate
from mcs_relpose_ros.solvers._algebra cimport bilinear_rotation, largest, multiply_quaternions, normalise, scale, swap

cdef enum:
    MAX_STEPS = 12

cdef double MIN_RHO = 1e-9  # stands in for a translation of unbounded length
cdef double POINT_WEIGHT = 100  # a tracked point is about ten times as precise as its affine map

ctypedef double Equation[7]

cdef struct State:
    double quaternion[4]
    double d[4]             # and rho
    double R[9]
    double u[2][3][3]       # the sample's, rotated
    double offset[3]        # likewise
    double b[3]
    double normal[6][3]     # of each constraint: normal . translation = 0


cdef void _set_rotation(const Sample* sample, State* state) noexcept nogil:
    cdef double[3] term
    cdef int ac, k, i
    normalise(state.quaternion, 4)
    bilinear_rotation(state.quaternion, state.quaternion, state.R)
    rotate(state.R, sample.offset[0], state.offset)
    for i in range(3):
        state.b[i] = state.offset[i] - sample.offset[1][i]
    for ac in range(2):
        for k in range(3):
            rotate(state.R, sample.u[ac][k], state.u[ac][k])
            cross(state.u[ac][k], sample.v[ac][0], state.normal[3 * ac + k])
            if k:
                cross(state.u[ac][0], sample.v[ac][k], term)
                for i in range(3):
                    state.normal[3 * ac + k][i] += term[i]


cdef int _guess_translation(const Polishing* options, State* state) noexcept nogil:
    """Takes d from the first AC and rho from the second. Returns which entry of (d, rho) to hold fixed.

    Where d = 0 is allowed and fits better, that is taken instead.
    """
    cdef double[3][3] candidates
    cdef double[3] sizes
    cdef double along, across, aa = 0, ab = 0, bb = 0, misfit = 0
    cdef int k
    for k in range(3):
        cross(state.normal[k], state.normal[(k + 1) % 3], candidates[k])
        sizes[k] = dot(candidates[k], candidates[k])
    memcpy(state.d, candidates[largest(sizes, 1, 3)], 3 * sizeof(double))
    if normalise(state.d, 3) == 0:  # no parallax, so any direction fits
        state.d[2] = 1
    for k in range(3, 5 if options.known_angle else 6):
        along, across = dot(state.normal[k], state.d), dot(state.normal[k], state.b)
        aa += along * along
        ab += along * across
        bb += across * across
    state.d[3] = -ab / bb if bb > 1e-26 else 1  # without a scale, one baseline is as good as any
    if options.still_cameras:
        for k in range(3):
            misfit += dot(state.normal[k], state.d) ** 2
        if bb < misfit and misfit > 1e-16:
            memset(state.d, 0, sizeof(state.d))
            state.d[3] = 1
            return 3
    return largest(state.d, 1, 3)


cdef inline void _add_turn(const double* u, const double* v, const double* T, double* gradient) noexcept nogil:
    """Adds the derivative of T . (u x v) as u turns."""
    cdef double along = dot(u, T), across = dot(u, v)
    cdef int i
    for i in range(3):
        gradient[i] += along * v[i] - across * T[i]


cdef double _linearise(const Sample* sample, const Polishing* options, const State* state, int fixed,
                       Equation* system) noexcept nogil:
    """Writes [Jacobian | residual] for a turn and the free entries of (d, rho). Returns the residual's norm."""
    cdef double[3] T
    cdef double[4] by_translation
    cdef double* row
    cdef const double* normal
    cdef double sine, total = 0
    cdef int ac, k, i
    memset(system, 0, 6 * 7 * sizeof(double))
    for ac in range(2):
        for i in range(3):
            T[i] = state.d[i] + ac * state.d[3] * state.b[i]
        for k in range(3):
            row = system[3 * ac + k]
            normal = state.normal[3 * ac + k]
            if ac:
                cross(state.offset, normal, row)
                scale(row, state.d[3], row, 3)
            _add_turn(state.u[ac][k], sample.v[ac][0], T, row)
            if k:
                _add_turn(state.u[ac][0], sample.v[ac][k], T, row)
            memcpy(by_translation, normal, 3 * sizeof(double))
            by_translation[3] = ac * dot(normal, state.b)
            for i in range(3):
                row[3 + i] = by_translation[i + (i >= fixed)]
            row[6] = dot(normal, T)
    # At the identity the angle has no derivative, and the sixth constraint stands in for a step.
    if options.known_angle and dot(&state.quaternion[1], &state.quaternion[1]) > 0:
        row = system[5]
        memset(row, 0, 7 * sizeof(double))
        memcpy(row, &state.quaternion[1], 3 * sizeof(double))
        sine = normalise(row, 3)
        row[6] = 2 * (sine * options.half_cosine - state.quaternion[0] * options.half_sine)
    for k in range(6):
        total += system[k][6] * system[k][6]
    return sqrt(total)


cdef void _solve(Equation* system, double* step) noexcept nogil:
    """Newton's step. An unknown that the equations do not see, such as an unobservable scale, stays where it is."""
    cdef double[6] inverse
    cdef double factor
    cdef int i, j, k
    for k in range(6):
        swap(system[k], system[k + largest(&system[k][k], 7, 6 - k)], 1, 7)
        inverse[k] = 1 / system[k][k] if fabs(system[k][k]) > 1e-13 else 0
        for i in range(k + 1, 6):
            factor = system[i][k] * inverse[k]
            for j in range(k + 1, 7):
                system[i][j] -= factor * system[k][j]
    for k in range(5, -1, -1):
        factor = system[k][6]
        for j in range(k + 1, 6):
            factor += system[k][j] * step[j]
        step[k] = -factor * inverse[k]


cdef void _advance(const Sample* sample, const double* step, int fixed, State* state) noexcept nogil:
    cdef double[4] turn = [1, step[0] / 2, step[1] / 2, step[2] / 2], old
    cdef int i
    memcpy(old, state.quaternion, sizeof(old))
    multiply_quaternions(turn, old, state.quaternion)
    for i in range(3):
        state.d[i + (i >= fixed)] += step[3 + i]
    _set_rotation(sample, state)


cdef bint _write_pose(const Sample* sample, const State* state, Pose* pose) noexcept nogil:
    cdef double length = sample.baseline / copysign(max(fabs(state.d[3]), MIN_RHO), state.d[3])
    cdef int i
    memcpy(pose.R, state.R, sizeof(state.R))
    rotate(state.R, sample.centre[0], pose.t)
    for i in range(3):
        pose.t[i] = length * state.d[i] + sample.centre[1][i] - pose.t[i]
    return isfinite(dot(pose.t, pose.t))


cdef int _start(const Sample* sample, const Polishing* options, const double* quaternion, State* state) noexcept nogil:
    scale(quaternion, copysign(1, quaternion[0]), state.quaternion, 4)
    _set_rotation(sample, state)
    return _guess_translation(options, state)


cdef double polish(const Sample* sample, const Polishing* options, const double* quaternion, Pose* pose) noexcept nogil:
    """Writes the best pose that the iteration met and returns its residual, which is infinite if there was none."""
    cdef State state
    cdef Pose candidate
    cdef Equation[6] system
    cdef double[6] step
    cdef double residual, best = INFINITY, moved = INFINITY
    cdef int fixed = _start(sample, options, quaternion, &state)
    for _ in range(MAX_STEPS):
        residual = _linearise(sample, options, &state, fixed, system)
        if residual < best and _write_pose(sample, &state, &candidate):
            best, pose[0] = residual, candidate
        if not moved > options.min_step or residual < options.min_residual:
            break
        _solve(system, step)
        _advance(sample, step, fixed, &state)
        moved = normalise(step, 6)
    return best


cdef double fit_translation(const Sample* sample, Pose* pose) noexcept nogil:
    """As `polish`, for the pure translation that fits all six constraints best."""
    cdef Polishing options = Polishing(False, 0, 1, False, 0, 0)
    cdef double[4] identity = [1, 0, 0, 0]
    cdef State state
    cdef Equation[6] system, normal
    cdef double[6] step
    cdef int fixed = _start(sample, &options, identity, &state), i, j, k
    _linearise(sample, &options, &state, fixed, system)
    memset(normal, 0, sizeof(normal))
    for k in range(6):
        for i in range(3, 6):
            for j in range(3, 7):
                normal[i][j] += (1 if k % 3 else POINT_WEIGHT) * system[k][i] * system[k][j]
    _solve(normal, step)
    _advance(sample, step, fixed, &state)
    return _linearise(sample, &options, &state, fixed, system) if _write_pose(sample, &state, pose) else INFINITY
