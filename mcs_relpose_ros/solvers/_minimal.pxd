# The minimal solvers as RANSAC calls them.

cdef enum:
    MAX_SOLUTIONS = 64

cdef enum Solver:
    INTER56, INTER48, INTRA48, KA_INTER42, KA_INTER36, KA_INTRA44, KA_INTRA36

# An affine correspondence in the rig's axes, for any central camera. Index 0 is view 1, index 1 is view 2.
cdef struct Correspondence:
    double ray[2][3]          # unit bearing
    double tangent[2][2][3]   # [view][k]: derivative of the bearing along coordinate k of the shared patch
    double centre[2][3]       # of the observing camera

# X_view2 = R X_view1 + t, with R row-major.
cdef struct Pose:
    double R[9]
    double t[3]

# Bytes of scratch memory that `solve_minimal` needs.
cdef size_t workspace_size() noexcept nogil

# Writes up to MAX_SOLUTIONS finite poses and returns their count. `angle` matters to the KA solvers only.
# A positive `max_rotation` (radians) selects the fast variant, which skips larger rotations and may add
# near solutions. The 48 and 36 solvers take any two pairings of cameras. No pose is checked for positive depths.
cdef int solve_minimal(Solver solver, const Correspondence* first, const Correspondence* second, double angle,
                       double max_rotation, void* workspace, Pose* poses) noexcept nogil
