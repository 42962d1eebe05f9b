"""Lays the ACs out for the vector loops, and converts between poses and motions."""

from libc.math cimport sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from mcs_relpose_ros.estimation._algebra cimport compose, frame_along
from mcs_relpose_ros.geometry._vectors cimport dot, rotate


cdef bint arrange(Problem* problem) noexcept nogil:
    """Group the wanted ACs by pairing. False if memory runs out; `release` is due either way."""
    cdef int* table = <int*>calloc(problem.cameras * problem.cameras, sizeof(int))
    cdef int i, key
    if not table:
        return False
    for i in range(problem.size):
        table[key_of(problem, i)] += 1
    for key in range(problem.cameras * problem.cameras):
        if not (problem.intra if key % (problem.cameras + 1) == 0 else problem.inter):
            table[key] = 0
        problem.pairing_count += table[key] > 0
        problem.used += table[key]
        problem.slots += (table[key] + LANES - 1) // LANES * LANES
    problem.pairings = <Pairing*>calloc(problem.pairing_count + 1, sizeof(Pairing))
    problem.blocks = <Block*>calloc(problem.slots // LANES + 1, sizeof(Block))
    problem.source = <int*>calloc(2 * <size_t>problem.slots + 1, sizeof(int))
    problem.errors = <double*>calloc(3 * <size_t>problem.slots + 1, sizeof(double))
    cdef bint allocated = problem.pairings and problem.blocks and problem.source and problem.errors
    if allocated and problem.used:
        problem.pool = problem.source + problem.slots
        problem.parallaxes = problem.errors + problem.slots
        problem.scratch = problem.parallaxes + problem.slots
        shuffle_into_pairings(problem, table)
        place_centres(problem)
        fill_blocks(problem)
    free(table)
    return allocated


cdef void release(Problem* problem) noexcept nogil:
    free(problem.pairings)
    free(problem.blocks)
    free(problem.source)
    free(problem.errors)


cdef inline int key_of(const Problem* problem, int index) noexcept nogil:
    return problem.camera_pairs[2 * index] * problem.cameras + problem.camera_pairs[2 * index + 1]


cdef void shuffle_into_pairings(Problem* problem, int* table) noexcept nogil:
    """Shuffled, any pairing's first blocks are a fair subset. `table` comes with each key's count."""
    cdef Pairing* pairing
    cdef int i, key, other, start = 0, found = 0
    for key in range(problem.cameras * problem.cameras):
        if table[key]:
            pairing = &problem.pairings[found]
            pairing.camera[0], pairing.camera[1], pairing.start = key // problem.cameras, key % problem.cameras, start
            start += (table[key] + LANES - 1) // LANES * LANES
            found += 1
            table[key] = found
    for i in range(problem.size):
        found = table[key_of(problem, i)]
        if found:
            pairing = &problem.pairings[found - 1]
            other = pairing.start + draw(problem, pairing.count + 1)
            problem.source[pairing.start + pairing.count] = problem.source[other]
            problem.source[other] = i
            pairing.count += 1


cdef void place_centres(Problem* problem) noexcept nogil:
    """Measure the centres from the centroid of the cameras in use, so that the body frame has no say in the result."""
    cdef Pairing* pairing
    cdef int p, view, i
    cdef double share = 0.5 / problem.pairing_count, spread = 0
    for p in range(problem.pairing_count):
        for view in range(2):
            for i in range(3):
                problem.centroid[i] += share * problem.centres[3 * problem.pairings[p].camera[view] + i]
    for p in range(problem.pairing_count):
        pairing = &problem.pairings[p]
        for view in range(2):
            for i in range(3):
                pairing.centre[view][i] = problem.centres[3 * pairing.camera[view] + i] - problem.centroid[i]
            spread += share * dot(pairing.centre[view], pairing.centre[view])
    problem.radius = max(sqrt(spread), 1e-3)
    for p in range(problem.pairing_count):
        for view in range(2):
            for i in range(3):
                problem.pairings[p].centre[view][i] /= problem.radius


cdef void fill_blocks(Problem* problem) noexcept nogil:
    cdef Block* block
    cdef Rounded* rough
    cdef int p, slot, lane, place, index, view, i
    for p in range(problem.pairing_count):
        for slot in range(problem.pairings[p].start, problem.pairings[p].start + problem.pairings[p].count):
            block, lane, index = &problem.blocks[slot // LANES], slot % LANES, problem.source[slot]
            place = (slot - problem.pairings[p].start) % (2 * LANES)
            rough = &problem.blocks[(slot - place) // LANES].rough
            for view in range(2):
                for i in range(3):
                    block.ray[view][i][lane] = problem.rays[6 * index + 3 * view + i]
                    rough.ray[view][i][place] = block.ray[view][i][lane]
            block.gain[lane] = 1 / (problem.pixel_angle[index] * problem.pixel_angle[index])
            rough.gain[place], block.weight[lane] = block.gain[lane], 1
            problem.pixel += problem.pixel_angle[index]
    problem.pixel /= problem.used


cdef int draw(Problem* problem, int count) noexcept nogil:
    """A random integer below `count`, from the high bits of a linear congruential generator."""
    problem.random = problem.random * 6364136223846793005ULL + 1442695040888963407ULL
    return <int>((problem.random >> 32) * <uint64_t>count >> 32)


cdef void set_translation(Motion* motion, const double* tau, double w) noexcept nogil:
    cdef double scale = 1 / sqrt(dot(tau, tau) + w * w)
    cdef int i
    for i in range(3):
        motion.tau[i] = scale * tau[i]
    motion.w = scale * w


cdef Motion at_rest() noexcept nogil:
    cdef Motion motion
    motion.R[:] = [1, 0, 0, 0, 1, 0, 0, 0, 1]
    motion.tau[:] = [0, 0, 0]
    motion.w = 1
    return motion


cdef Motion from_pose(const Problem* problem, const Pose* pose) noexcept nogil:
    cdef Motion motion
    cdef double[3] moved
    cdef int i
    memcpy(motion.R, pose.R, sizeof(motion.R))
    rotate(pose.R, problem.centroid, moved)
    for i in range(3):
        moved[i] += pose.t[i] - problem.centroid[i]
    set_translation(&motion, moved, problem.radius)
    return motion


cdef Pose to_pose(const Problem* problem, const Motion* motion) noexcept nogil:
    cdef Pose pose
    cdef int i
    memcpy(pose.R, motion.R, sizeof(pose.R))
    rotate(motion.R, problem.centroid, pose.t)
    for i in range(3):
        pose.t[i] = problem.radius * motion.tau[i] / motion.w + problem.centroid[i] - pose.t[i]
    return pose


cdef double pairing_frame(const Pairing* pairing, const Motion* motion, Frame* frame) noexcept nogil:
    """Write the frame along the pairing's translation and return that translation's length, in the units of tau."""
    cdef double[3] translation
    cdef int i
    rotate(motion.R, pairing.centre[0], translation)
    for i in range(3):
        translation[i] = motion.tau[i] + motion.w * (translation[i] - pairing.centre[1][i])
    cdef double length = frame_along(translation, frame.turn[1])
    compose(frame.turn[1], motion.R, frame.turn[0])
    return length


cdef int classify(Problem* problem, const Motion* motion, bint sided) noexcept nogil:
    """Measure every AC against the motion, and count the inliers. If `sided`, they must lie in front."""
    cdef Frame frame
    cdef Pairing* pairing
    cdef int p, slot, count = 0
    for p in range(problem.pairing_count):
        pairing = &problem.pairings[p]
        pairing_frame(pairing, motion, &frame)
        measure(problem.blocks + pairing.start // LANES, blocks_of(pairing), &frame, sided,
                problem.errors + pairing.start, problem.parallaxes + pairing.start)
        for slot in range(pairing.start, pairing.start + pairing.count):
            count += is_inlier(problem, slot)
    return count
