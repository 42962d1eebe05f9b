"""The inertial factor: two frames' states against the IMU's samples between them."""

from libc.math cimport sqrt

from mcs_relpose_ros.estimation._algebra cimport compose
from mcs_relpose_ros.geometry._vectors cimport dot, rotate
from mcs_relpose_ros.inertial._preintegration cimport SAMPLE, Delta, integrate
from mcs_relpose_ros.window._factor cimport Measurement
from mcs_relpose_ros.window._manifold cimport log_rotation, set_identity, set_skew, split_pose, transpose
from mcs_relpose_ros.window._records cimport Imu, Motion

cdef enum:  # columns
    OLD = 0
    NEW = 9
    TURN = 3      # within either
    VELOCITY = 6
    GYRO_BIAS = 18
    ACCELEROMETER_BIAS = 21
    GRAVITY = 24
    MOUNT = 27
    LEVER = 30
    SHIFT = 33

cdef double LOSS = 8.0
cdef double EXCITED = 50.0  # variances of one reading; noise alone gives 6


cdef class InertialLink(Measurement):
    """Blocks: the old pose and velocity, the new ones, and the IMU's six in the order of its record.

    `start` and `end` are the frames' times in the samples' seconds, before the IMU's shift. The samples are integrated
    anew at each evaluation, so the biases and the shift may move far. The noises are variances per second; with an
    accelerometer noise of zero only the rotation counts.
    """

    cdef const double[:, ::1] samples
    cdef double start, end
    cdef double scatter[2]  # the variance of one reading of the gyro, and of the accelerometer
    cdef double turn_weight, velocity_weight, position_weight, shared

    def __init__(self, blocks, const double[:, ::1] samples, double start, double end, double gyro_noise,
                 double accelerometer_noise):
        super().__init__(blocks, 9, LOSS)
        if samples.shape[0] == 0 or samples.shape[1] != SAMPLE or not end > start or self.width != SHIFT + 1:
            raise ValueError("a link needs its ten blocks, samples and a positive duration")
        self.samples, self.start, self.end = samples, start, end
        cdef Py_ssize_t count = min(samples.shape[0] - 2, 40), n
        cdef int i
        for n in range(samples.shape[0] - 2 - count, samples.shape[0] - 2):
            for i in range(1, 7):
                self.scatter[i > 3] += (samples[n, i] - 2 * samples[n + 1, i] + samples[n + 2, i]) ** 2 / (18 * count)
        cdef double T = end - start, tilt = gyro_noise * (9.81 * T) ** 2  # an error of rotation misplaces gravity
        cdef double velocity = T * (accelerometer_noise + tilt / 3), both = T * T * (accelerometer_noise / 2 + tilt / 8)
        self.turn_weight = 1 / sqrt(gyro_noise * T)
        if accelerometer_noise > 0:
            self.velocity_weight, self.shared = 1 / sqrt(velocity), both / velocity
            self.position_weight = 1 / sqrt(T ** 3 * (accelerometer_noise / 3 + tilt / 20) - both * self.shared)

    cdef void evaluate(self, const double* values, double* residual, double* jacobian) noexcept nogil:
        cdef const Motion* old = <const Motion*>(values + self.table[0].address)
        cdef const Motion* new = <const Motion*>(values + self.table[2].address)
        cdef const Imu* imu = <const Imu*>(values + self.table[4].address)
        cdef double[9] R_old, R_new, axes, back, mount_back, A, B, C, left
        cdef double[3] p_old, p_new, arm_old, arm_new, change
        cdef double T = self.end - self.start
        cdef Delta delta
        cdef int width = self.width, part, i, j
        integrate(&self.samples[0, 0], self.samples.shape[0], self.start + imu.shift, self.end + imu.shift,
                  imu.gyro_bias, imu.accelerometer_bias, &delta)
        mute(self, delta.by_shift)
        split_pose(old.pose, R_old, p_old)
        split_pose(new.pose, R_new, p_new)
        compose(R_old, imu.rotation, axes)
        transpose(axes, back)
        transpose(imu.rotation, mount_back)

        # The rotation's error, from the left in the old IMU's axes.
        compose(back, R_new, A)
        compose(A, imu.rotation, B)
        transpose(delta.rotation, C)
        compose(B, C, axes)
        log_rotation(axes, residual)
        set_skew(residual, B)
        set_identity(left)
        for i in range(9):
            left[i] -= 0.5 * B[i]
        compose(left, back, B)
        self.put(jacobian, 0, OLD + TURN, B, -1)
        self.put(jacobian, 0, NEW + TURN, B, 1)
        for i in range(9):
            A[i] -= mount_back[i]
        compose(left, A, B)
        self.put(jacobian, 0, MOUNT, B, 1)
        transpose(left, C)
        compose(C, delta.by_gyro_bias[0], B)
        self.put(jacobian, 0, GYRO_BIAS, B, -1)
        for i in range(3):
            jacobian[i * width + SHIFT] = -dot(&C[3 * i], delta.by_shift)

        rotate(R_old, imu.position, arm_old)
        rotate(R_new, imu.position, arm_new)
        for part in range(1, 3):
            for i in range(3):
                if part == 1:
                    change[i] = new.velocity[i] - old.velocity[i] - T * imu.gravity[i]
                else:
                    change[i] = (p_new[i] + arm_new[i] - p_old[i] - arm_old[i]
                                 - T * (old.velocity[i] + 0.5 * T * imu.gravity[i]))
            rotate(back, change, residual + 3 * part)
            set_skew(change, A)
            compose(back, A, B)
            self.put(jacobian, 3 * part, OLD + TURN, B, 1)
            compose(B, R_old, C)
            self.put(jacobian, 3 * part, MOUNT, C, 1)
            self.put(jacobian, 3 * part, OLD + VELOCITY, back, -1 if part == 1 else -T)
            self.put(jacobian, 3 * part, GRAVITY, back, -T if part == 1 else -0.5 * T * T)
            self.put(jacobian, 3 * part, GYRO_BIAS, delta.by_gyro_bias[part], -1)
            self.put(jacobian, 3 * part, ACCELEROMETER_BIAS, delta.by_accelerometer_bias[part], -1)
            for i in range(3):
                residual[3 * part + i] -= delta.velocity[i] if part == 1 else delta.position[i]
                jacobian[(3 * part + i) * width + SHIFT] = -delta.by_shift[3 * part + i]
        self.put(jacobian, 3, NEW + VELOCITY, back, 1)
        self.put(jacobian, 6, OLD, back, -1)
        self.put(jacobian, 6, NEW, back, 1)
        set_skew(arm_old, A)
        compose(back, A, B)
        self.put(jacobian, 6, OLD + TURN, B, 1)
        set_skew(arm_new, A)
        compose(back, A, B)
        self.put(jacobian, 6, NEW + TURN, B, -1)
        for i in range(9):
            A[i] = R_new[i] - R_old[i]
        compose(back, A, B)
        self.put(jacobian, 6, LEVER, B, 1)

        for i in range(3):
            whiten(self, residual + i, 3)
            for j in range(width):
                whiten(self, jacobian + i * width + j, 3 * width)


cdef inline void mute(InertialLink link, double* by_shift) noexcept nogil:
    """The derivatives by the shift are differences of single readings. Within their noise they show no motion."""
    cdef double T = link.end - link.start
    cdef double[3] noises = [link.scatter[0], link.scatter[1], link.scatter[1] * T * T / 2]
    cdef int part
    for part in range(3):
        if dot(by_shift + 3 * part, by_shift + 3 * part) < EXCITED * noises[part]:
            by_shift[3 * part] = by_shift[3 * part + 1] = by_shift[3 * part + 2] = 0


cdef inline void whiten(InertialLink link, double* x, int stride) noexcept nogil:
    """The position's error shares most of the velocity's."""
    x[0] *= link.turn_weight
    x[2 * stride] = link.position_weight * (x[2 * stride] - link.shared * x[stride])
    x[stride] *= link.velocity_weight
