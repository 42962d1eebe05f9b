"""The minimal solvers on NumPy arrays in normalized image coordinates."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport fabs, isfinite
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from mcs_relpose_ros.geometry._vectors cimport cross, dot, rotate
from mcs_relpose_ros.solvers._algebra cimport normalise
from mcs_relpose_ros.solvers._minimal cimport MAX_SOLUTIONS, Correspondence, Pose, Solver, solve_minimal, workspace_size

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.checks import ROTATION_TOLERANCE

cdef enum:
    MAX_CAMERAS = 4  # that two ACs can involve

FLOAT = np.dtype(np.float64)


cdef int _read(str label, value, tuple shape, double* out) except -1:
    """Copies a checked array. On arrays this small, NumPy's checks or a typed view would take a tenth of the call."""
    cdef Py_buffer view
    cdef size_t size, i
    try:
        array = np.asarray(value, order="C")
    except ValueError:
        raise InputError(f"{label} must have the shape {shape}, but its rows differ in length") from None
    if array.dtype is not FLOAT:
        if array.dtype.kind not in "fiu":
            raise InputError(f"{label} must consist of real numbers, not {array.dtype}")
        array = array.astype(FLOAT)
    if array.shape != shape:
        raise InputError(f"{label} must have the shape {shape}, not {array.shape}")
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    size = view.len
    memcpy(out, view.buf, size)
    PyBuffer_Release(&view)
    for i in range(size // sizeof(double)):
        if not isfinite(out[i]):
            raise InputError(f"{label} must be finite")
    return 0


cdef object _gather(tuple shape, const double* field, int size, int count):
    """An array of one field of `count` poses."""
    cdef Py_buffer view
    cdef int k
    array = np.empty(shape)
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
    for k in range(count):
        memcpy(<double*>view.buf + size * k, <const char*>field + k * sizeof(Pose), size * sizeof(double))
    PyBuffer_Release(&view)
    return array


cdef double _rotation_error(const double* Q) noexcept nogil:
    cdef double[3] third
    cdef double error = 0
    cdef int i
    cross(Q, Q + 3, third)
    for i in range(3):
        error = max(error, fabs(dot(Q + 3 * i, Q + 3 * i) - 1) / 2, fabs(third[i] - Q[6 + i]))
    return error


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


def solve_arrays(int solver, pairings, x1, x2, A, Q, s, double angle, double max_rotation):
    """`solve_minimal` on the arrays of `solve`. `pairings` holds each AC's cameras in views 1 and 2."""
    cdef int[2][2] seen_by = pairings
    cdef int cameras = 1 + max(seen_by[0][0], seen_by[0][1], seen_by[1][0], seen_by[1][1])
    cdef double[2][2][2] points
    cdef double[2][4] affine
    cdef double[4] identity = [1, 0, 0, 1]
    cdef double[MAX_CAMERAS][9] axes
    cdef double[MAX_CAMERAS][3] centres
    cdef Correspondence[2] acs
    cdef Pose[MAX_SOLUTIONS] poses
    cdef int count, k
    if cameras > MAX_CAMERAS:
        raise InputError(f"pairings must name cameras below {MAX_CAMERAS}")
    _read("x1", x1, (2, 2), points[0][0])
    _read("x2", x2, (2, 2), points[1][0])
    _read("A", A, (2, 2, 2), affine[0])
    _read("Q", Q, (cameras, 3, 3), axes[0])
    _read("s", s, (cameras, 3), centres[0])
    for k in range(cameras):
        if not _rotation_error(axes[k]) <= ROTATION_TOLERANCE:
            raise InputError(f"Q[{k}] is not a rotation")
    cdef void* workspace = malloc(workspace_size())
    if workspace == NULL:
        raise MemoryError
    with nogil:
        for k in range(2):
            _observe(&acs[k], 0, points[0][k], identity, axes[seen_by[k][0]], centres[seen_by[k][0]])
            _observe(&acs[k], 1, points[1][k], affine[k], axes[seen_by[k][1]], centres[seen_by[k][1]])
        count = solve_minimal(<Solver>solver, &acs[0], &acs[1], angle, max_rotation, workspace, poses)
        free(workspace)
    return _gather((count, 3, 3), poses[0].R, 9, count), _gather((count, 3), poses[0].t, 3, count)
