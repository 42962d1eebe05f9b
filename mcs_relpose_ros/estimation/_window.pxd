# What the window's two kernels share: the landmark, and the residual of one sighting.
#
# A pose is a row-major 4x4 T_world_body. It changes by a shift, then a rotation about the world's axes.

from libc.math cimport sqrt

from mcs_relpose_ros.geometry._vectors cimport cross, dot

# The point anchor + direction / inverse_range, in the world. This form passes through infinity smoothly.
cdef struct Landmark:
    double anchor[3]
    double direction[3]
    double inverse_range
    double variance  # of the inverse range given the poses, for sightings of unit noise

cdef struct Residual:
    double value[2]
    double by_point[2][3]  # derivatives by the vector from the camera to the landmark, times its inverse range
    double lever[3]        # the same vector from the body's origin
    double offset[3]       # from the camera to the anchor
    double length          # the distance from the camera over that from the anchor


cdef inline bint evaluate(const Landmark* landmark, double inverse_range, const double* pose, const double* centre,
                          const double* weight, Residual* out) noexcept nogil:
    """False if the landmark is behind the sighting. `weight` is 2x3, and the sighting's ray is normal to its rows."""
    cdef double ray[3]
    cdef double rows[2][3]
    cdef double normal[3]
    cdef double scale
    cdef int i, k
    for i in range(3):
        out.offset[i] = landmark.anchor[i] - pose[4 * i + 3]
        out.lever[i] = landmark.direction[i] + inverse_range * out.offset[i]
        out.offset[i] -= dot(pose + 4 * i, centre)
        ray[i] = landmark.direction[i] + inverse_range * out.offset[i]
        rows[0][i], rows[1][i] = dot(pose + 4 * i, weight), dot(pose + 4 * i, weight + 3)
    out.length = sqrt(dot(ray, ray)) + 1e-12
    scale = 1 / out.length
    for k in range(2):
        out.value[k] = scale * dot(rows[k], ray)
        for i in range(3):
            out.by_point[k][i] = scale * (rows[k][i] - out.value[k] * scale * ray[i])
    cross(rows[0], rows[1], normal)
    return dot(normal, ray) > 0


cdef inline void pose_row(const Residual* residual, int k, double inverse_range, double* row) noexcept nogil:
    """The derivative of component k by the pose."""
    cdef int i
    for i in range(3):
        row[i] = -inverse_range * residual.by_point[k][i]
    cross(residual.by_point[k], residual.lever, row + 3)


cdef inline void move_pose(double* pose, const double* step) noexcept nogil:
    """Apply a step, with the rotation in Cayley's form so that it stays exact."""
    cdef double[3] half = [0.5 * step[3], 0.5 * step[4], 0.5 * step[5]]
    cdef double column[3]
    cdef double once[3]
    cdef double twice[3]
    cdef double scale = 2 / (1 + dot(half, half))
    cdef int i, k
    for k in range(3):
        column[0], column[1], column[2] = pose[k], pose[4 + k], pose[8 + k]
        cross(half, column, once)
        cross(half, once, twice)
        for i in range(3):
            pose[4 * i + k] += scale * (once[i] + twice[i])
        pose[4 * k + 3] += step[k]
