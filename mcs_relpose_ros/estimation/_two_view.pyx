"""The whole two-view estimate in one call without the GIL."""

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.solvers import NAMES

from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from mcs_relpose_ros.estimation._problem cimport (
    ACROSS, EITHER_KIND, WITHIN, Motion, Problem, arrange, classify, is_inlier, release, to_pose)
from mcs_relpose_ros.estimation._refine cimport restart
from mcs_relpose_ros.estimation._scale cimport settle_scale
from mcs_relpose_ros.estimation._search cimport Search, run_search
from mcs_relpose_ros.estimation._weights cimport final_loss, limit_leverage, reject_by_affinity
from mcs_relpose_ros.geometry._vectors cimport cross, dot, rotate
from mcs_relpose_ros.solvers._minimal cimport Pose, workspace_size


def estimate(const double[:, ::1] centres, const int[:, ::1] cameras, const double[:, :, ::1] rays,
             const double[:, :, :, ::1] tangents, const double[::1] pixel_angle, *, bint intra, bint inter,
             double angle, double angle_sigma, double threshold, double max_rotation, double confidence,
             int max_iterations, uint64_t seed, str solver, bint refine):
    """See `estimate_relative_pose`. The arrays have the shapes that `Correspondences` checks.

    The last of the results is the winning hypothesis, R's rows and then t. Without `refine` the inliers are its own.
    """
    cdef Problem problem
    cdef Search search
    cdef Pose[2] poses
    cdef double scale_sigma = -1
    if not cameras.shape[0]:
        return None
    memset(&problem, 0, sizeof(problem))
    problem.size, problem.cameras = cameras.shape[0], centres.shape[0]
    problem.centres, problem.camera_pairs, problem.pixel_angle = &centres[0, 0], &cameras[0, 0], &pixel_angle[0]
    problem.rays, problem.tangents = &rays[0, 0, 0], &tangents[0, 0, 0, 0]
    problem.intra, problem.inter, problem.threshold = intra, inter, threshold
    problem.angle, problem.angle_sigma, problem.random = angle, angle_sigma, seed
    problem.samples = EITHER_KIND if solver is None else WITHIN if "intra" in solver else ACROSS
    check(&problem)
    memset(&search, 0, sizeof(search))
    search.max_rotation, search.confidence, search.max_iterations = max_rotation, confidence, max_iterations
    search.wanted, search.refine = -1 if solver is None else NAMES.index(solver), refine

    numbers, inliers = np.empty(60), np.zeros(problem.size, np.uint8)
    cdef double[::1] out = numbers
    cdef unsigned char[::1] flags = inliers
    search.workspace = malloc(workspace_size())
    try:
        if not search.workspace or not arrange(&problem):
            raise MemoryError
        with nogil:
            run_search(&problem, &search)
            if search.score > 0 and (refine or mark_inliers(&problem, &search.best, &flags[0])):
                poses[1] = to_pose(&problem, &search.best)
                scale_sigma = conclude(&problem, &search.best, &out[24])
                if refine and not mark_inliers(&problem, &search.best, &flags[0]):
                    scale_sigma = -1
    finally:
        release(&problem)
        free(search.workspace)
    if scale_sigma < 0:
        return None
    poses[0] = to_pose(&problem, &search.best)
    memcpy(&out[0], poses, sizeof(poses))
    return (numbers[:9].reshape(3, 3), numbers[9:12], inliers.view(bool), numbers[24:].reshape(6, 6), scale_sigma,
            NAMES[search.solver] if search.solver >= 0 else "", search.iterations, numbers[12:24])


cdef int check(const Problem* problem) except -1:
    cdef int index, view, k
    cdef const double* vector
    for index in range(problem.size):
        for view in range(2):
            if not 0 <= problem.camera_pairs[2 * index + view] < problem.cameras:
                raise InputError(f"correspondence {index} names camera {problem.camera_pairs[2 * index + view]}, "
                                 f"but the rig has cameras 0 to {problem.cameras - 1}")
            vector = problem.rays + 6 * index + 3 * view
            if not fabs(dot(vector, vector) - 1) < 1e-4:
                raise InputError(f"the rays of correspondence {index} must be finite and of unit length")
            vector = problem.tangents + 12 * index + 6 * view
            if not dot(vector, vector) + dot(vector + 3, vector + 3) < 1e100:
                raise InputError(f"the tangents of correspondence {index} must be finite")
        if not 1e-9 < problem.pixel_angle[index] < 1e3:
            raise InputError(f"the pixel angle of correspondence {index} must be positive and finite")
    return 0


cdef double conclude(Problem* problem, Motion* motion, double* covariance) noexcept nogil:
    """Refine the winning motion. Returns the scale's relative deviation."""
    classify(problem, motion, False)
    limit_leverage(problem, motion)
    restart(problem, motion, final_loss(problem))
    classify(problem, motion, False)
    reject_by_affinity(problem, motion)
    cdef double scale_sigma = settle_scale(problem, motion, final_loss(problem), covariance)
    move_to_body(problem, motion, covariance)
    return scale_sigma


cdef bint mark_inliers(Problem* problem, const Motion* motion, unsigned char* inliers) noexcept nogil:
    """False if chance explains them."""
    cdef int slot
    # A random match falls within the threshold of an epipolar line with a chance of a few times its angle.
    if classify(problem, motion, True) < 8 + min(10 * problem.threshold * problem.pixel, 0.2) * problem.used:
        return False
    for slot in range(problem.slots):
        if is_inlier(problem, slot):
            inliers[problem.source[slot]] = True
    return True


cdef void move_to_body(const Problem* problem, const Motion* motion, double* covariance) noexcept nogil:
    """The body's translation errs by the centroid's plus (R centroid) x dr. Apply that to the rows and the columns."""
    cdef double[3] lever, shift
    cdef int side, i, j
    rotate(motion.R, problem.centroid, lever)
    for side in range(2):
        for i in range(6):
            cross(lever, covariance + 6 * i + 3, shift)
            for j in range(3):
                covariance[6 * i + j] += shift[j]
        for i in range(6):
            for j in range(i):
                shift[0] = covariance[6 * i + j]
                if not side:
                    covariance[6 * i + j] = covariance[6 * j + i]
                covariance[6 * j + i] = shift[0]
    # Rounding must not cost a very thin ellipsoid its definiteness.
    for i in range(6):
        covariance[7 * i] *= 1 + 1e-10
