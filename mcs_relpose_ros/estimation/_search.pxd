from mcs_relpose_ros.estimation._problem cimport Motion, Problem


cdef struct Search:
    double max_rotation, confidence
    int max_iterations
    int wanted        # the Solver for every sample, or -1 for the quickest that suits each
    bint refine       # whether hypotheses are optimised before they are scored
    void* workspace   # for the minimal solvers

    # The result.
    Motion best
    double score      # 0 if there is none
    int solver        # a Solver, or -1
    int iterations
    double chance     # that a sample consists of its inliers
    int found_in      # the iteration that found it
    bint confirmed    # whether a later one led to it too


cdef void run_search(Problem* problem, Search* search) noexcept nogil
