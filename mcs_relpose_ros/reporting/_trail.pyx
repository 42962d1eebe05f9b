"""The published pose and its covariance, from step to step. Six-vectors are a translation, then a rotation."""

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from mcs_relpose_ros.estimation._algebra cimport compose, solve_positive
from mcs_relpose_ros.geometry._rigid cimport array, pose, read, read_pose, rotation_of, turn_covariance, vector_of
from mcs_relpose_ros.geometry._vectors cimport cross, dot, rotate, rotate_back

cdef double FLOOR = 1e-12  # of every variance
cdef double LARGE_CORRECTION = 10, HASTE = 0.4  # standard deviations of a step, and the share of more that goes at once
# What lenses whose misfit is one add to a path: to its direction in radians; to a turn, over that turn; and to the
# rotation for each radian of parallax or turn, both as a steady drift and at random.
cdef double SKEW = 0.002, GAIN = 0.002, BEND = 2e-4, WANDER = 4e-4
cdef double LEVER = 0.012  # to a turn, if the scale is unknown: the cameras' swing about the rig's middle is then misjudged


cdef class Trail:
    """The window corrects its past. Each step passes on as much of that as fits within one standard deviation, so the
    path follows the refined keyframes while a filter that reads the steps sees no outliers.
    """

    cdef public object pose
    cdef double covariance[36]
    cdef double owed[6]
    # An error of scale is the same from frame to frame: it adds up, not in squares.
    cdef double borrowed_error[3]
    cdef double scale_error[3]
    # So do those of the lenses, and the distance to a rival that may be right.
    cdef double skewed[3]
    cdef double turned_by[3]
    cdef double bent[3]
    cdef double hedged[6]
    cdef double earlier[36]  # the covariance when the present scale was taken up

    def __init__(self, T_odom_body):
        self.pose = T_odom_body

    def is_finite(self):
        cdef double total = self.pose.sum()
        cdef int i
        for i in range(36):
            total += self.covariance[i] + self.owed[i % 6] + self.borrowed_error[i % 3] + self.scale_error[i % 3]
        return isfinite(total)

    def doubt(self, covariance):
        """Add to the pose's covariance for good."""
        cdef double[36] extra
        cdef int i
        read(covariance, extra, 6, 6)
        for i in range(36):
            self.covariance[i] += extra[i]
            self.earlier[i] += extra[i]

    def stretch(self, double factor):
        """The steps since the present scale was taken up have turned out larger by this factor."""
        cdef int i, j
        for i in range(6):
            for j in range(6):
                self.covariance[6 * i + j] = self.earlier[6 * i + j] + (
                    (self.covariance[6 * i + j] - self.earlier[6 * i + j]) * (factor if i < 3 else 1) * (factor if j < 3 else 1))
        for i in range(3):
            self.borrowed_error[i] *= factor

    def repay(self, error, double factor):
        """As `stretch`, and what the guess has cost is now known to be no more than this vector."""
        self.stretch(factor)
        read(error, self.borrowed_error, 0, 3)

    def close_guess(self):
        """Another scale is taken up. What the last one may have cost stays."""
        add_outer(self.covariance, self.borrowed_error, 3, 1)
        memset(self.borrowed_error, 0, sizeof(self.borrowed_error))
        memcpy(self.earlier, self.covariance, sizeof(self.earlier))

    def hedge(self, apart):
        """The step may have been another, which ends so far away in the body's axes."""
        cdef double[9] R
        cdef double[6] own, there
        cdef int i
        read_pose(self.pose, R, own)
        read(apart, own, 0, 6)
        rotate(R, own, there)
        rotate(R, &own[3], &there[3])
        for i in range(6):
            self.hedged[i] += there[i]

    def accumulate(self, motion, covariance, double scale_sigma, double borrowed_sigma, double misfit,
                   double inverse_range):
        """Add a step to the pose's covariance. Returns its own, with the doubt about its scale.

        The sigmas are relative: of the window's scale, and of one that stands in for it.
        """
        cdef double[36] own, turned
        cdef double[9] R, step
        cdef double[3] t, position, travel, lever, turn
        cdef double lens = lens_factor(misfit), length, angle, wander
        cdef int i, j
        read(covariance, own, 6, 6)
        read_pose(motion, step, t)
        read_pose(self.pose, R, position)
        rotate(R, t, travel)
        vector_of(step, lever)
        rotate(R, lever, turn)
        length, angle = sqrt(dot(t, t)), sqrt(dot(turn, turn))
        wander = (lens * WANDER) ** 2 * (length * inverse_range + angle)
        # An earlier error of rotation swings the step: from the right, and after transposing from the left.
        for _ in range(2):
            for i in range(6):
                cross(&self.covariance[6 * i + 3], travel, lever)
                for j in range(6):
                    turned[6 * j + i] = self.covariance[6 * i + j] + (lever[j] if j < 3 else 0)
            memcpy(self.covariance, turned, sizeof(turned))
        turn_covariance(R, own, turned)
        for i in range(36):
            self.covariance[i] += turned[i] + FLOOR * (i % 7 == 0)
        for i in range(3):
            self.borrowed_error[i] += borrowed_sigma * travel[i]
            self.scale_error[i] += scale_sigma * travel[i]
            self.skewed[i] += lens * SKEW * travel[i]
            self.turned_by[i] += (lens * GAIN + LEVER * min(scale_sigma + borrowed_sigma, 1.0)) * turn[i]
            self.bent[i] += lens * BEND * inverse_range * travel[i]
            self.covariance[7 * (3 + i)] += wander
            self.covariance[7 * i] += wander / (inverse_range * inverse_range + 1e-6)  # a small turn passes for a shift
            own[7 * i] += (lens * SKEW * length) ** 2
            own[7 * (3 + i)] += lens * lens * ((GAIN * angle) ** 2 + (BEND * inverse_range * length) ** 2)
        add_outer(own, t, 3, scale_sigma * scale_sigma + borrowed_sigma * borrowed_sigma)
        return array(own, 6, 6)

    def follow(self, target, expected, covariance, bint jumped):
        """Move toward the `target` pose, from the one `expected` after the step. Returns that step's covariance."""
        cdef double[36] given, factored
        cdef double[9] R, goal, start, turn
        cdef double[6] own, weighted
        cdef double[3] t, there
        cdef double size = 0, share = 1
        cdef int i, j
        read(covariance, given, 6, 6)
        read_pose(self.pose, R, t)
        read_pose(target, goal, there)
        read_pose(expected, start, t)
        for i in range(3):
            self.owed[i] = there[i] - t[i]
            for j in range(3):
                turn[3 * i + j] = dot(&goal[3 * i], &start[3 * j])
        vector_of(turn, &self.owed[3])
        rotate_back(R, self.owed, own)
        rotate_back(R, &self.owed[3], &own[3])
        memcpy(weighted, own, sizeof(own))
        for i in range(36):
            factored[i] = given[i] + FLOOR * (i % 7 == 0)
        if solve_positive(factored, weighted, 6):
            size = sqrt(fabs(dot(own, weighted) + dot(&own[3], &weighted[3])))
        if size > 1 and not jumped:
            share = max(1 / size, HASTE * (1 - LARGE_CORRECTION / size))
        for i in range(6):
            self.owed[i] *= 1 - share
        for i in range(3):
            there[i], t[i] = there[i] - self.owed[i], -self.owed[3 + i]
        rotation_of(t, turn)
        compose(turn, goal, R)
        self.pose = pose(R, there)
        add_outer(given, own, 6, share * share * (share * size > 1.01))
        return array(given, 6, 6)

    def pose_covariance(self, adrift, double tilt):
        """With what gaps have added, if anything, and with the whole path tilted by so many radians."""
        cdef double[36] total
        cdef double[9] R
        cdef double[3] t
        cdef double[6] swing
        cdef double turned
        cdef int i
        memset(total, 0, sizeof(total))
        if adrift is not None:
            read(adrift, total, 6, 6)
        read_pose(self.pose, R, t)
        for i in range(36):
            total[i] += self.covariance[i]
        add_outer(total, self.owed, 6, 1)
        add_outer(total, self.borrowed_error, 3, 1)
        add_outer(total, self.scale_error, 3, 1)
        add_outer(total, self.hedged, 6, 1)
        turned = dot(self.turned_by, self.turned_by) + dot(self.bent, self.bent)
        for i in range(3):
            total[7 * i] += dot(self.skewed, self.skewed) + 0.25 * turned * dot(t, t)
            total[7 * (3 + i)] += turned
        for i in range(2):
            memset(swing, 0, sizeof(swing))
            swing[3 + i] = tilt
            cross(&swing[3], t, swing)
            add_outer(total, swing, 6, 1)
        return finished(total)


def lens_variances(double length, double angle, double misfit, double inverse_range):
    """What the lenses add to a short stretch: to each axis of its translation, and of its rotation."""
    cdef double lens = lens_factor(misfit), parallax = length * inverse_range
    return (lens * SKEW * length) ** 2, lens * lens * ((GAIN * angle) ** 2 + WANDER ** 2 * (parallax + angle))


cdef inline double lens_factor(double misfit) noexcept:
    """Image noise accounts for most of a small misfit. A large one also lets wrong sightings pass."""
    return misfit * misfit


def definite(covariance):
    """Exactly symmetric, and positive definite despite rounding."""
    cdef double[36] given
    read(covariance, given, 6, 6)
    return finished(given)


cdef object finished(double* covariance):
    cdef int i, j
    for i in range(6):
        covariance[7 * i] = covariance[7 * i] * (1 + 1e-9) + FLOOR
        for j in range(i):
            covariance[6 * i + j] = covariance[6 * j + i] = 0.5 * (covariance[6 * i + j] + covariance[6 * j + i])
    return array(covariance, 6, 6)


cdef void add_outer(double* covariance, const double* v, int size, double factor) noexcept:
    cdef int i, j
    for i in range(size):
        for j in range(size):
            covariance[6 * i + j] += factor * v[i] * v[j]
