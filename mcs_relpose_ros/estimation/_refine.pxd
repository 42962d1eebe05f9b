from mcs_relpose_ros.estimation._problem cimport Motion, Problem

cdef enum:
    SAME = -1   # from `pull_in`

# How many of the unknowns to change.
cdef enum Freedom:
    ROTATION = 3
    FIXED_SCALE = 5
    ALL = 6


# What to minimise.
cdef struct Loss:
    double cutoff   # of Tukey's loss, in pixels
    double noise    # pixels; weighs the measured angle against the rays
    double share    # of each pairing's ACs to use
    bint sided      # whether lying behind a camera is an error
    bint rough      # whether single precision will do, as it does while searching


# Gauss-Newton's equations for a rotation vector, two turns of tau's direction, and last the scale.
cdef struct Normal:
    double hessian[36]
    double gradient[6]
    double noise[36]          # see Sums in _epipolar.h; only under a sided loss
    double basis[3][4]        # the change of (tau, w) along each of the last three unknowns
    double levers             # mean of |R c1 - c2|^2 over the pairings
    double score, support, squares, behind


cdef void linearise(const Problem* problem, const Motion* motion, Loss loss, Normal* normal) noexcept nogil
cdef void descend(const Problem* problem, Motion* motion, Loss loss, Freedom freedom, int steps,
                  Normal* normal) noexcept nogil
cdef double pull_in(const Problem* problem, Motion* motion, double final, const Motion* rival,
                    double rival_score) noexcept nogil
cdef Loss widest_loss(const Problem* problem) noexcept nogil
cdef void restart(const Problem* problem, Motion* motion, Loss loss) noexcept nogil
