# The sighting factor: a landmark's direction from a camera, at the instant of its exposure, against the measured ray.

from libc.math cimport sqrt

from mcs_relpose_ros.estimation._algebra cimport compose
from mcs_relpose_ros.geometry._vectors cimport cross, dot, rotate, rotate_back
from mcs_relpose_ros.window._manifold cimport cayley, split_pose
from mcs_relpose_ros.window._records cimport Landmark, Motion, Mount, Sighting

# The columns of a sighting's Jacobian.
cdef enum:
    AT_POSE = 0
    AT_MOUNT = 6
    AT_ZOOM = 9
    AT_SHIFT = 10
    AT_READOUT = 11
    AT_SWEEP = 12
    COLUMNS = 18

cdef struct Exposure:      # a camera in the world at one instant
    double delay           # for which it was made
    double seconds         # since the frame's stamp
    double zoom
    double axes[9]         # R_world_camera
    double centre[3]
    double frame_axes[9]   # R_world_body at the stamp,
    double body_axes[9]    # and at this instant
    double travel[3]       # of the body since the stamp
    double arm[3]          # from the body to the camera
    double velocity[3]
    double spin[3]
    double half[3]         # of the turn since the stamp, in body axes

cdef struct Residual:
    double value[2]
    double by_ray[6]       # 2x3
    double ray[3]          # from the camera to the landmark, times its inverse range
    double offset[3]       # from the camera to the anchor: the ray's derivative by the inverse range
    double length


cdef inline void expose(const Motion* motion, const Mount* mount, double delay, Exposure* out) noexcept nogil:
    cdef double[9] turned
    cdef int i
    out.delay, out.seconds, out.zoom = delay, delay + mount.shift, mount.zoom
    split_pose(motion.pose, out.frame_axes, out.centre)
    for i in range(3):
        out.half[i] = 0.5 * out.seconds * motion.sweep[3 + i]
    cayley(out.half, turned)
    compose(out.frame_axes, turned, out.body_axes)
    compose(out.body_axes, mount.rotation, out.axes)
    rotate(out.body_axes, mount.centre, out.arm)
    rotate(out.frame_axes, motion.sweep, out.velocity)
    rotate(out.frame_axes, &motion.sweep[3], out.spin)
    for i in range(3):
        out.travel[i] = out.seconds * out.velocity[i]
        out.centre[i] += out.travel[i] + out.arm[i]


cdef inline void expose_row(const Motion* motion, const Mount* mount, const Sighting* seen, Exposure* out) noexcept nogil:
    """As `expose`, at a sighting's instant, unless `out` is already of it."""
    cdef double delay = seen.delay + mount.readout * seen.row
    if out.delay != delay:
        expose(motion, mount, delay, out)


cdef inline bint evaluate(const Landmark* landmark, double inverse_range, const Exposure* exposure,
                          const Sighting* seen, Residual* out) noexcept nogil:
    """False if the landmark is behind the sighting."""
    cdef double[3] unit, row
    cdef double scale
    cdef int i, k
    for i in range(3):
        out.offset[i] = landmark.anchor[i] - exposure.centre[i]
        out.ray[i] = landmark.direction[i] + inverse_range * out.offset[i]
    out.length = sqrt(dot(out.ray, out.ray)) + 1e-12
    scale = 1 / out.length
    rotate_back(exposure.axes, out.ray, unit)
    for i in range(3):
        unit[i] *= scale
    for k in range(2):
        out.value[k] = dot(&seen.weight[3 * k], unit)
        for i in range(3):
            row[i] = scale * (seen.weight[3 * k + i] - out.value[k] * unit[i])
        rotate(exposure.axes, row, &out.by_ray[3 * k])
        out.value[k] += seen.by_zoom[k] * (exposure.zoom - seen.zoom)
    return dot(seen.ray, unit) > 0


cdef inline void jacobian_row(const Residual* residual, int k, double inverse_range, const Exposure* exposure,
                              const Sighting* seen, int columns, double* row) noexcept nogil:
    """The first `columns` derivatives of component k: AT_MOUNT, AT_SWEEP or all."""
    cdef double[3] by_turn, torque, extra
    cdef double gain
    cdef int i
    for i in range(3):
        row[i] = -inverse_range * residual.by_ray[3 * k + i]
    cross(&residual.by_ray[3 * k], residual.ray, by_turn)  # of the camera about its own centre
    cross(exposure.arm, row, torque)
    cross(exposure.travel, row, extra)
    for i in range(3):
        torque[i] += by_turn[i]
        row[3 + i] = torque[i] + extra[i]
    if columns == AT_MOUNT:
        return
    gain = 1 / (1 + dot(exposure.half, exposure.half))
    rotate_back(exposure.body_axes, by_turn, row + AT_MOUNT)
    row[AT_ZOOM] = seen.by_zoom[k]
    row[AT_SHIFT] = dot(exposure.velocity, row) + gain * dot(exposure.spin, torque)
    row[AT_READOUT] = seen.row * row[AT_SHIFT]
    if columns == AT_SWEEP:
        return
    rotate_back(exposure.frame_axes, row, row + AT_SWEEP)
    rotate_back(exposure.body_axes, torque, by_turn)
    cross(exposure.half, by_turn, extra)
    for i in range(3):
        row[AT_SWEEP + i] *= exposure.seconds
        row[AT_SWEEP + 3 + i] = exposure.seconds * gain * (by_turn[i] + extra[i])
