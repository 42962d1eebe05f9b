# The records that the kernels and NumPy share. _records.pyx makes each one's dtype from its declaration here.
# Matrices are row-major.

cdef struct Motion:      # of the body, at a frame's stamp
    double pose[16]      # T_world_body
    double sweep[6]      # linear and angular velocity in body axes, which carry the pose to each exposure
    double velocity[3]   # of the IMU, in the world

cdef struct Mount:       # of a camera
    double rotation[9]   # R_body_camera
    double zoom          # log of the focal length over the calibrated one
    double shift         # seconds from a stamp to its exposure
    double readout       # seconds from the top row to the bottom one
    double centre[3]     # in the body; never estimated

cdef struct Imu:
    double gyro_bias[3]
    double accelerometer_bias[3]
    double gravity[3]    # in the world
    double rotation[9]   # R_body_imu
    double position[3]   # in the body
    double shift         # seconds: t_imu = t_camera + shift

cdef struct Landmark:    # the point anchor + direction / inverse_range, which passes through infinity smoothly
    double anchor[3]
    double direction[3]
    double inverse_range
    double variance      # of the inverse range, given all else
    double lever[3]      # from the middle of the rig to the anchor: the part of it that does not scale
    double trust         # up to 1: how long it has stood still in the world
    double credit        # up to 1: the weight of its sightings in an adjustment; less while it may be an object's
    long long id

cdef struct Sighting:    # a landmark's patch in one image. Vectors are in the camera's axes.
    double ray[3]
    double weight[6]     # 2x3; times a nearby unit ray: its distance from the sighting, in standard deviations
    double by_zoom[2]    # the derivative of that distance by the zoom
    double zoom          # with which the ray was found
    double delay         # seconds from the frame's stamp to its image's
    double row           # from -0.5 at the top of the image to 0.5
    double pixel[2]
    double warp[4]       # from the template's coordinates to pixels
    double tangent[6]    # 2x3; derivatives of the ray by the template's coordinates
    double pixel_angle
    long long age        # frames since this camera first saw it
    double inverse_range # one over the landmark's distance from the camera

cdef enum Kind:
    VECTOR, ROTATION, POSE

cdef struct Block:       # a part of the state that changes as one
    int address          # of its first number among the values
    int kind
    int size             # of a step

cdef void* data(object array, Py_ssize_t itemsize, Py_ssize_t count) except NULL
