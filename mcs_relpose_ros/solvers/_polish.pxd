from mcs_relpose_ros.solvers._minimal cimport Pose
from mcs_relpose_ros.solvers._sample cimport Sample

cdef struct Polishing:
    bint known_angle
    double half_sine, half_cosine  # of the known angle
    bint still_cameras             # whether the roots include those where the first AC's cameras coincide
    double min_step, min_residual  # stop below either

cdef double polish(const Sample* sample, const Polishing* options, const double* quaternion, Pose* pose) noexcept nogil
cdef double fit_translation(const Sample* sample, Pose* pose) noexcept nogil
