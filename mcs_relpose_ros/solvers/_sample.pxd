from mcs_relpose_ros.solvers._minimal cimport Correspondence

# Two ACs, scaled so that no constraint or length dominates. With T the translation between an AC's two cameras, its
# constraint k reads T . (R u[k] x v[0] + R u[0] x v[k]) = 0; for the epipolar one, k = 0, the sum has one term.
cdef struct Sample:
    double u[2][3][3]     # [AC]: the ray and its two tangents in view 1
    double v[2][3][3]     # in view 2
    double offset[2][3]   # [view]: from the first AC's camera to the second's, in units of `baseline`
    double baseline
    double centre[2][3]   # [view]: of the first AC's camera
    double aligned[4]     # quaternion: the mean of the rotations that would explain each AC at infinity
    double parallax       # the distance between those two

cdef bint load_sample(const Correspondence* first, const Correspondence* second, Sample* sample) noexcept nogil
