# The ACs of two views, grouped by camera pairing, and the motion between the views.

from libc.stdint cimport uint64_t

from mcs_relpose_ros.solvers._minimal cimport Pose


cdef extern from "_epipolar.h" nogil:
    enum: LANES

    ctypedef struct Rounded:
        float ray[2][3][2 * LANES]
        float gain[2 * LANES]

    ctypedef struct Block:
        double ray[2][3][LANES]
        double gain[LANES]
        double weight[LANES]
        Rounded rough

    ctypedef struct Frame:
        double turn[2][9]

    ctypedef struct Sums:
        double hessian[5][5]
        double gradient[5]
        double noise[2][2]
        double score, support, squares, behind

    void accumulate(const Block* blocks, int count, const Frame* frame, double cutoff, double sided, Sums* out)
    void accumulate_rough(const Block* blocks, int count, const Frame* frame, double cutoff, Sums* out)
    void measure(const Block* blocks, int count, const Frame* frame, double sided, double* errors, double* parallaxes)
    int count_agreeing(const Block* blocks, int count, const double* duals, double tolerance)


# Which two pairings make a sample. The paper has two kinds: within each of two cameras, and there and back across them.
cdef enum Samples:
    EITHER_KIND
    WITHIN
    ACROSS
    ANY_TWO


cdef struct Pairing:
    int camera[2]
    double centre[2][3]   # from the centroid, in rig radii
    int start, count      # its slots; `start` is a multiple of LANES
    int pooled            # how many of them samples are drawn from
    int pooled_inliers


cdef struct Problem:
    # The caller's arrays and settings.
    int size, cameras
    const double* centres
    const int* camera_pairs
    const double* rays
    const double* tangents
    const double* pixel_angle
    bint intra, inter
    double threshold
    double angle, angle_sigma   # the angle is negative if unknown
    uint64_t random

    # Set by `arrange`. A slot is a lane of a block; each pairing's ACs fill its slots in random order.
    double centroid[3]
    double radius
    double pixel                # radians in a typical pixel
    Samples samples
    int used, slots, pairing_count
    Pairing* pairings
    Block* blocks
    int* source                 # the AC in each slot
    int* pool                   # from each pairing's `start`, its pooled slots
    double* errors              # squared pixels by slot, from `classify`
    double* parallaxes
    double* scratch


# The centroid moves by tau / w rig radii, with (tau, w) of unit length. A pairing's translation is then along
# tau + w (R c1 - c2), which stays smooth through w = 0, the infinite scale that degenerate motions admit.
cdef struct Motion:
    double R[9]
    double tau[3]
    double w


cdef bint arrange(Problem* problem) noexcept nogil
cdef void release(Problem* problem) noexcept nogil
cdef int draw(Problem* problem, int count) noexcept nogil
cdef void set_translation(Motion* motion, const double* tau, double w) noexcept nogil
cdef Motion at_rest() noexcept nogil
cdef Motion from_pose(const Problem* problem, const Pose* pose) noexcept nogil
cdef Pose to_pose(const Problem* problem, const Motion* motion) noexcept nogil
cdef double pairing_frame(const Pairing* pairing, const Motion* motion, Frame* frame) noexcept nogil
cdef int classify(Problem* problem, const Motion* motion, bint sided) noexcept nogil


cdef inline int blocks_of(const Pairing* pairing) noexcept nogil:
    return (pairing.count + LANES - 1) // LANES


cdef inline bint is_intra(const Pairing* pairing) noexcept nogil:
    return pairing.camera[0] == pairing.camera[1]


cdef inline double* weight_of(const Problem* problem, int slot) noexcept nogil:
    return &problem.blocks[slot // LANES].weight[slot % LANES]


cdef inline bint is_inlier(const Problem* problem, int slot) noexcept nogil:
    return (problem.errors[slot] < problem.threshold * problem.threshold) & (weight_of(problem, slot)[0] > 0)
