"""Weights and the loss for the final refinement, fitted to the inliers."""

from libc.math cimport sqrt

from mcs_relpose_ros.estimation._algebra cimport median, ranked
from mcs_relpose_ros.estimation._problem cimport Frame, Pairing, is_inlier, pairing_frame, weight_of
from mcs_relpose_ros.geometry._vectors cimport dot, rotate

cdef double CHANCE = 0.04        # ample share of mismatches that lie on their epipolar lines
cdef double MIN_NOISE = 1e-3     # of the threshold
cdef double TUKEY = 4.685        # cutoff over noise, for 95 % efficiency
cdef double AFFINE_FLOOR = 0.1, AFFINE_CEILING = 0.3


cdef void limit_leverage(Problem* problem, const Motion* motion) noexcept nogil:
    """An AC pulls on the translation with its squared parallax. A mismatch has a huge one, and on its epipolar line
    it would outweigh hundreds of true matches. So none may pull much harder than a rank that chance cannot fill."""
    cdef const Pairing* pairing
    cdef const double* rays
    cdef double* flows = problem.parallaxes
    cdef double[3] turned
    cdef double limit
    cdef int p, slot, count, suspects
    for p in range(problem.pairing_count):
        pairing, count = &problem.pairings[p], 0
        for slot in range(pairing.start, pairing.start + pairing.count):
            rays = problem.rays + 6 * problem.source[slot]
            rotate(motion.R, rays, turned)
            flows[slot] = problem.scratch[count] = 2 - 2 * dot(turned, rays + 3)
            count += is_inlier(problem, slot)
        suspects = 3 + <int>(CHANCE * (pairing.count - count))
        limit = (3 * problem.threshold * problem.pixel) ** 2
        if count:
            limit += 2 * ranked(problem.scratch, count, max(count - 1 - suspects, count // 2))
        for slot in range(pairing.start, pairing.start + pairing.count):
            if flows[slot] > limit:
                weight_of(problem, slot)[0] = (limit / flows[slot]) ** 2


cdef void reject_by_affinity(Problem* problem, const Motion* motion) noexcept nogil:
    """Drop the ACs whose affine part contradicts the motion."""
    cdef Frame frame
    cdef const Pairing* pairing
    cdef int p, slot, count = 0
    cdef double* errors = problem.parallaxes
    for p in range(problem.pairing_count):
        pairing = &problem.pairings[p]
        pairing_frame(pairing, motion, &frame)
        for slot in range(pairing.start, pairing.start + pairing.count):
            errors[slot] = problem.scratch[count] = affine_error(problem, &frame, problem.source[slot])
            count += is_inlier(problem, slot)
    cdef double limit = min(max(25 * median(problem.scratch, count), AFFINE_FLOOR ** 2), AFFINE_CEILING ** 2)
    for slot in range(problem.slots):
        if errors[slot] > limit:
            weight_of(problem, slot)[0] = 0


cdef inline double affine_error(const Problem* problem, const Frame* frame, int index) noexcept nogil:
    """The squared derivative of the epipolar error across the patch, in about the units of A's entries."""
    cdef double[2][3] x, y   # by view: the ray and its two tangents, across the pairing's translation
    cdef const double* vector
    cdef double error = 0, size = 1e-100
    cdef int view, k
    for view in range(2):
        for k in range(3):
            vector = problem.tangents + 12 * index + 6 * view + 3 * k if k < 2 else problem.rays + 6 * index + 3 * view
            x[view][k], y[view][k] = dot(frame.turn[view], vector), dot(&frame.turn[view][3], vector)
            if k < 2:
                size += dot(vector, vector)
    for k in range(2):
        error += (x[0][k] * y[1][2] - y[0][k] * x[1][2] + x[0][2] * y[1][k] - y[0][2] * x[1][k]) ** 2
    # The constant spares points near the epipole, whose epipolar lines are uncertain.
    return 8 * error / (size * (x[0][2] ** 2 + y[0][2] ** 2 + x[1][2] ** 2 + y[1][2] ** 2 + 0.02))


cdef Loss final_loss(Problem* problem) noexcept nogil:
    """Fit the loss to the noise of the inliers."""
    cdef int slot, count = 0
    for slot in range(problem.slots):
        problem.scratch[count] = problem.errors[slot]
        count += is_inlier(problem, slot)
    # The median of a chi-square with one degree of freedom is 0.455, and the fit took six of them.
    cdef double noise = sqrt(median(problem.scratch, count) / 0.455 * count / max(count - 6, 1))
    noise = max(noise, MIN_NOISE * problem.threshold)
    return Loss(min(max(TUKEY * noise, 0.1 * problem.threshold), 2 * problem.threshold), noise, 1, True, False)
