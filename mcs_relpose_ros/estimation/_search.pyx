"""RANSAC over samples of two ACs: locally optimised, or plain as in the paper."""

from libc.math cimport log1p
from libc.string cimport memcpy

from mcs_relpose_ros.estimation._algebra cimport angle_of
from mcs_relpose_ros.estimation._pool cimport fill_pool
from mcs_relpose_ros.estimation._problem cimport (
    ACROSS, ANY_TWO, EITHER_KIND, WITHIN, Pairing, at_rest, classify, draw, from_pose, is_inlier, is_intra)
from mcs_relpose_ros.estimation._refine cimport SAME, Normal, linearise, pull_in, widest_loss
from mcs_relpose_ros.solvers._minimal cimport (
    INTER48, INTRA48, KA_INTER36, KA_INTRA36, MAX_SOLUTIONS, Correspondence, Pose, Solver, solve_minimal)

cdef int ROOTS = 2            # of each sample, the best that are optimised
cdef double RUNNER_UP = 0.5    # share of the best root's score that another needs
cdef double BEST_CHANCE = 0.91  # even a sample of inliers may be too noisy to lead to the motion
cdef double DOMINANT = 0.5     # chance from which a better motion must share most inliers with the best
cdef double NEARBY = 0.5       # radians by which such a motion may turn further
cdef int PATIENCE = 6         # samples, after which the cheap first attempt widens


cdef void run_search(Problem* problem, Search* search) noexcept nogil:
    fill_pool(problem, 128, 64)
    # Where the paper's two kinds of sample are not to be had, its solvers' kernel still takes any two pairings.
    if problem.samples == EITHER_KIND and not offered(problem):
        problem.samples = ANY_TWO
    if not offered(problem):
        return
    if search.refine:
        search_until_confident(problem, search)
    else:
        search_plainly(problem, search)


cdef void search_plainly(Problem* problem, Search* search) noexcept nogil:
    """Draw all samples. Without refinement two inliers are not enough: the least noisy two are wanted."""
    cdef int[2] slots
    cdef Pairing* chosen[2]
    fill_pool(problem, 2048, 256)
    while search.iterations < search.max_iterations:
        draw_sample(problem, chosen, slots)
        search.iterations += 1
        try_solvers(problem, search, is_intra(chosen[0]) and is_intra(chosen[1]), slots)


cdef void search_until_confident(Problem* problem, Search* search) noexcept nogil:
    cdef int[2] slots
    cdef Pairing* chosen[2]
    cdef Motion rest
    cdef double needed = search.max_iterations, before
    cdef int known
    cdef bint widened
    while search.iterations < min(needed, search.max_iterations):
        before, widened = search.score, search.iterations == PATIENCE
        if widened:
            fill_pool(problem, 2048, 256)
        draw_sample(problem, chosen, slots)
        search.iterations += 1
        # Inliers of a motion that was found twice would find it again; if it is dominant, so would one of them.
        known = is_inlier(problem, slots[0]) + is_inlier(problem, slots[1]) if search.confirmed else 0
        if known < (1 if search.chance > DOMINANT else 2):
            try_solvers(problem, search, is_intra(chosen[0]) and is_intra(chosen[1]), slots)
        if search.score == 0 and search.iterations == min(2 * PATIENCE, search.max_iterations):
            rest = at_rest()
            try_motion(problem, search, &rest, -1)
        if search.score > before or (widened and search.score > 0):
            search.chance = min(clean_chance(problem, &search.best), BEST_CHANCE)
            needed = log1p(-search.confidence) / log1p(-search.chance)


cdef inline bint can_join(const Problem* problem, const Pairing* first, const Pairing* second) noexcept nogil:
    if problem.samples == ANY_TWO:
        return first != second
    if is_intra(first):
        return problem.samples != ACROSS and is_intra(second) and first != second
    return problem.samples != WITHIN and first.camera[0] == second.camera[1] and first.camera[1] == second.camera[0]


cdef int partners(const Problem* problem, int first, bint inliers_only) noexcept nogil:
    """The number of pooled ACs that make a minimal sample with an AC of the pairing `first`."""
    cdef int p, count = 0
    for p in range(problem.pairing_count):
        if can_join(problem, &problem.pairings[first], &problem.pairings[p]):
            count += problem.pairings[p].pooled_inliers if inliers_only else problem.pairings[p].pooled
    return count


cdef int offered(const Problem* problem) noexcept nogil:
    """The number of pooled ACs that have partners."""
    cdef int p, count = 0
    for p in range(problem.pairing_count):
        count += problem.pairings[p].pooled * (partners(problem, p, False) > 0)
    return count


cdef double clean_chance(Problem* problem, const Motion* motion) noexcept nogil:
    """The probability that `draw_sample` draws two inliers of the motion."""
    cdef Pairing* pairing
    cdef double chance = 1e-12
    cdef int p, k
    classify(problem, motion, True)
    for p in range(problem.pairing_count):
        pairing = &problem.pairings[p]
        pairing.pooled_inliers = 0
        for k in range(pairing.pooled):
            pairing.pooled_inliers += is_inlier(problem, problem.pool[pairing.start + k])
    for p in range(problem.pairing_count):
        chance += (<double>problem.pairings[p].pooled_inliers * partners(problem, p, True)
                   / max(partners(problem, p, False), 1))
    return chance / offered(problem)


cdef void draw_sample(Problem* problem, Pairing** chosen, int* slots) noexcept nogil:
    """Draw any pooled AC that has partners, then one of its partners."""
    cdef int k, p = 0, rank
    for k in range(2):
        rank = draw(problem, partners(problem, p, False) if k else offered(problem))
        for p in range(problem.pairing_count):
            chosen[k] = &problem.pairings[p]
            if can_join(problem, chosen[0], chosen[1]) if k else partners(problem, p, False) > 0:
                if rank < chosen[k].pooled:
                    break
                rank -= chosen[k].pooled
        slots[k] = problem.pool[chosen[k].start + rank]


cdef void try_solvers(Problem* problem, Search* search, bint intra, const int* slots) noexcept nogil:
    if search.wanted >= 0:
        try_sample(problem, search, <Solver>search.wanted, slots)
        return
    if problem.angle >= 0:
        # An angle far below the noise in A leaves few samples a real root; then the 6DOF solver helps out.
        if try_sample(problem, search, KA_INTRA36 if intra else KA_INTER36, slots) or search.iterations <= PATIENCE:
            return
    try_sample(problem, search, INTRA48 if intra else INTER48, slots)


cdef int try_sample(Problem* problem, Search* search, Solver solver, const int* slots) noexcept nogil:
    """Solve a sample and let its roots compete. Returns their number."""
    cdef Correspondence[2] sample
    cdef Pose[MAX_SOLUTIONS] poses
    cdef double[3] axis
    cdef double bound = search.max_rotation
    cdef int k, view, index
    for k in range(2):
        index = problem.source[slots[k]]
        memcpy(sample[k].ray, problem.rays + 6 * index, sizeof(sample[k].ray))
        memcpy(sample[k].tangent, problem.tangents + 12 * index, sizeof(sample[k].tangent))
        for view in range(2):
            memcpy(sample[k].centre[view], problem.centres + 3 * problem.camera_pairs[2 * index + view],
                   3 * sizeof(double))
    if search.chance > DOMINANT:
        bound = min(bound, angle_of(search.best.R, axis) + NEARBY)
    cdef int count = solve_minimal(solver, &sample[0], &sample[1], problem.angle, bound, search.workspace, poses)
    if search.refine:
        optimise_best(problem, search, solver, poses, count)
    else:
        count_inliers(problem, search, solver, poses, count)
    return count


cdef void count_inliers(Problem* problem, Search* search, Solver solver, const Pose* poses, int count) noexcept nogil:
    cdef Motion motion
    cdef int k, inliers
    for k in range(count):
        motion = from_pose(problem, &poses[k])
        inliers = classify(problem, &motion, True)
        if inliers > search.score:
            search.best, search.score, search.solver = motion, inliers, solver


cdef void optimise_best(const Problem* problem, Search* search, Solver solver, const Pose* poses,
                        int count) noexcept nogil:
    cdef double[MAX_SOLUTIONS] scores
    cdef Motion motion
    cdef Normal normal
    cdef double bar = -1e100
    cdef int k, best
    for k in range(count):
        motion = from_pose(problem, &poses[k])
        linearise(problem, &motion, widest_loss(problem), &normal)
        scores[k] = normal.score - normal.behind
    for _ in range(min(count, ROOTS)):
        best = 0
        for k in range(count):
            if scores[k] > scores[best]:
                best = k
        if scores[best] < bar:
            break
        bar, scores[best] = RUNNER_UP * scores[best], -1e100
        motion = from_pose(problem, &poses[best])
        try_motion(problem, search, &motion, solver)


cdef void try_motion(const Problem* problem, Search* search, Motion* motion, int solver) noexcept nogil:
    cdef double score = pull_in(problem, motion, 1.5 * problem.threshold, &search.best, search.score)
    if score > 1.01 * search.score:
        search.found_in, search.confirmed = search.iterations, False
    elif score == SAME or score > 0.99 * search.score:
        search.confirmed = search.iterations > search.found_in
    if score > search.score:
        search.best, search.score, search.solver = motion[0], score, solver
