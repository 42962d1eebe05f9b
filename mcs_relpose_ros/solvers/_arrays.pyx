"""The minimal solvers on NumPy arrays in normalized image coordinates."""

from libc.math cimport fabs, isfinite
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from mcs_relpose_ros.geometry._vectors cimport cross, dot, rotate
from mcs_relpose_ros.solvers._algebra cimport normalise
from mcs_relpose_ros.solvers._minimal cimport MAX_SOLUTIONS, Correspondence, Pose, Solver, solve_minimal, workspace_size

import numpy as np

cdef double ROTATION_TOLERANCE = 1e-2  # admits a matrix typed with three decimals


def is_finite(const double[::1] values):
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        if not isfinite(values[i]):
            return False
    return True


def is_rotation(const double[:, :, ::1] Q, int index):
    cdef double[3] third
    cdef double error = 0
    cdef int i
    cross(&Q[index, 0, 0], &Q[index, 1, 0], third)
    for i in range(3):
        error += fabs(dot(&Q[index, i, 0], &Q[index, i, 0]) - 1)
        error += fabs(third[i] - Q[index, 2, i])
    return error < ROTATION_TOLERANCE


cdef void _observe(Correspondence* ac, int view, const double* x, const double* A, const double* Q,
                   const double* s) noexcept nogil:
    """Fills in one view of an AC. The columns of A are the patch's axes in that image."""
    cdef double[3] vector = [x[0], x[1], 1]
    cdef double length, along
    cdef int k, i
    rotate(Q, vector, ac.ray[view])
    length = normalise(ac.ray[view], 3)
    for k in range(2):
        vector = [A[k] / length, A[2 + k] / length, 0]
        rotate(Q, vector, ac.tangent[view][k])
        along = dot(ac.tangent[view][k], ac.ray[view])
        for i in range(3):
            ac.tangent[view][k][i] -= along * ac.ray[view][i]
    memcpy(ac.centre[view], s, 3 * sizeof(double))


def solve_arrays(int solver, pairings, const double[:, ::1] x1, const double[:, ::1] x2, const double[:, :, ::1] A,
                 const double[:, :, ::1] Q, const double[:, ::1] s, double angle, double max_rotation):
    """`solve_minimal` on unchecked arrays. `pairings` holds each AC's cameras in views 1 and 2."""
    cdef int[2][2] cameras = pairings
    cdef Correspondence[2] acs
    cdef Pose[MAX_SOLUTIONS] poses
    cdef double[4] identity = [1, 0, 0, 1]
    cdef int count, k, first, second
    cdef void* workspace = malloc(workspace_size())
    if workspace == NULL:
        raise MemoryError
    with nogil:
        for k in range(2):
            first, second = cameras[k][0], cameras[k][1]
            _observe(&acs[k], 0, &x1[k, 0], identity, &Q[first, 0, 0], &s[first, 0])
            _observe(&acs[k], 1, &x2[k, 0], &A[k, 0, 0], &Q[second, 0, 0], &s[second, 0])
        count = solve_minimal(<Solver>solver, &acs[0], &acs[1], angle, max_rotation, workspace, poses)
        free(workspace)
    R, t = np.empty((count, 3, 3)), np.empty((count, 3))
    cdef double[:, :, ::1] rotations = R
    cdef double[:, ::1] translations = t
    for k in range(count):
        memcpy(&rotations[k, 0, 0], poses[k].R, sizeof(poses[k].R))
        memcpy(&translations[k, 0], poses[k].t, sizeof(poses[k].t))
    return R, t
