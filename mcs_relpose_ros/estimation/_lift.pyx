"""From pixels to rays and their tangents."""

import numpy as np

from mcs_relpose_ros.errors import InputError

from libc.math cimport sqrt

from mcs_relpose_ros.estimation._algebra cimport dual_basis, norm
from mcs_relpose_ros.geometry._lens cimport Lens, load_lens, project, unproject
from mcs_relpose_ros.geometry._vectors cimport cross, rotate


def lift(const double[:, ::1] lenses, const double[:, :, ::1] R_body_cameras, const int[:, ::1] cameras,
         const double[:, :] x1, const double[:, :] x2, const double[:, :, :] A):
    """The rays, tangents and pixel angles of `Correspondences`. `lenses` holds each `Camera.packed`."""
    cdef int count = cameras.shape[0], row, view, camera, loaded, k, i
    arrays = np.empty((count, 2, 3)), np.empty((count, 2, 2, 3)), np.zeros(count)
    cdef double[:, :, ::1] rays = arrays[0]
    cdef double[:, :, :, ::1] tangents = arrays[1]
    cdef double[::1] angles = arrays[2]
    cdef const double[:, :] pixels
    cdef Lens lens
    cdef double[3] bearing, vector
    cdef double[2] pixel
    cdef double[6] jacobian, slopes
    for view in range(2):
        pixels, loaded = x2 if view else x1, -1
        for row in range(count):
            camera, pixel[0], pixel[1] = cameras[row, view], pixels[row, 0], pixels[row, 1]
            if not 0 <= camera < lenses.shape[0]:
                raise InputError(
                    f"camera{view + 1} names camera {camera}, but the rig has cameras 0 to {lenses.shape[0] - 1}")
            if camera != loaded:
                load_lens(&lens, &lenses[camera, 0])
                loaded = camera
            if not (unproject(&lens, pixel, bearing) and project(&lens, bearing, pixel, jacobian)):
                raise InputError(f"x{view + 1}[{row}] is outside the lens model of camera {camera}")
            # The projection is blind along the bearing, so its pseudo-inverse is tangent to the sphere.
            dual_basis(jacobian, slopes)
            cross(slopes, slopes + 3, vector)
            angles[row] = sqrt((angles[row] + norm(vector)) / 2) if view else norm(vector)
            rotate(&R_body_cameras[camera, 0, 0], bearing, &rays[row, view, 0])
            for k in range(2):
                for i in range(3):
                    vector[i] = A[row, 0, k] * slopes[i] + A[row, 1, k] * slopes[3 + i] if view else slopes[3 * k + i]
                rotate(&R_body_cameras[camera, 0, 0], vector, &tangents[row, view, k, 0])
    return arrays
