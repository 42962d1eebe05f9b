"""From pixels to rays and their tangents."""

from mcs_relpose_ros.estimation._algebra cimport dual_basis, norm
from mcs_relpose_ros.geometry._lens cimport Lens, load_lens, project, unproject
from mcs_relpose_ros.geometry._vectors cimport cross, rotate


def lift(const double[::1] packed, const double[:, ::1] R_body_camera, int camera, int view,
         const int[:, ::1] cameras, const double[:, ::1] pixels, double[:, :, ::1] rays,
         double[:, :, :, ::1] tangents, double[:, ::1] areas):
    """Fill the rows that `camera` sees in `view`: the bearing, its derivatives along the pixel axes, and a pixel's
    solid angle. Returns the first row whose pixel the lens has no bearing for, or -1."""
    cdef Lens lens
    cdef double[3] bearing, normal
    cdef double[2] pixel
    cdef double[6] jacobian, slopes
    cdef int row, k
    load_lens(&lens, &packed[0])
    for row in range(cameras.shape[0]):
        if cameras[row, view] != camera:
            continue
        if not (unproject(&lens, &pixels[row, 0], bearing) and project(&lens, bearing, pixel, jacobian)):
            return row
        # The projection is blind along the bearing, so its pseudo-inverse is tangent to the sphere.
        dual_basis(jacobian, slopes)
        cross(slopes, slopes + 3, normal)
        areas[row, view] = norm(normal)
        rotate(&R_body_camera[0, 0], bearing, &rays[row, view, 0])
        for k in range(2):
            rotate(&R_body_camera[0, 0], slopes + 3 * k, &tangents[row, view, k, 0])
    return -1
