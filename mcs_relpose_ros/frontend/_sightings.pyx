"""Compare the sightings of two instants."""

from libc.math cimport sqrt
from libc.string cimport memcpy

import numpy as np

COLUMNS = sizeof(Sighting) // sizeof(double)


def join(const int[:, ::1] old_cameras, const double[:, :, ::1] old_table, const int[:, ::1] new_cameras,
         const double[:, :, ::1] new_table):
    """Pair each old sighting with each new one of the same landmark, so within and across cameras.

    Returns cameras, rays, tangents and pixel angles.
    """
    cdef Py_ssize_t slot, count = 0, n = 0
    cdef int pairing, view
    cdef const Sighting* seen[2]
    for slot in range(old_cameras.shape[0]):
        count += (((old_cameras[slot, 0] >= 0) + (old_cameras[slot, 1] >= 0))
                  * ((new_cameras[slot, 0] >= 0) + (new_cameras[slot, 1] >= 0)))
    arrays = (np.empty((count, 2), np.int32), np.empty((count, 2, 3)), np.empty((count, 2, 2, 3)), np.empty(count))
    cdef int[:, ::1] cameras = arrays[0]
    cdef double[:, :, ::1] rays = arrays[1]
    cdef double[:, :, :, ::1] tangents = arrays[2]
    cdef double[::1] angles = arrays[3]
    for slot in range(old_cameras.shape[0]):
        for pairing in range(4):
            if old_cameras[slot, pairing // 2] < 0 or new_cameras[slot, pairing % 2] < 0:
                continue
            cameras[n, 0], cameras[n, 1] = old_cameras[slot, pairing // 2], new_cameras[slot, pairing % 2]
            seen[0] = <const Sighting*>&old_table[slot, pairing // 2, 0]
            seen[1] = <const Sighting*>&new_table[slot, pairing % 2, 0]
            for view in range(2):
                memcpy(&rays[n, view, 0], seen[view].ray, sizeof(seen[view].ray))
                memcpy(&tangents[n, view, 0, 0], seen[view].tangent, sizeof(seen[view].tangent))
            angles[n] = 0.5 * (seen[0].pixel_angle + seen[1].pixel_angle)
            n += 1
    return arrays


def distances(const int[:, ::1] old_cameras, const double[:, :, ::1] old_table, const int[:, ::1] new_cameras,
              const double[:, :, ::1] new_table):
    result = np.full((old_cameras.shape[0], 2), np.nan)
    cdef double[:, ::1] out = result
    cdef const Sighting* new
    cdef const double* ray
    cdef double x, y
    cdef Py_ssize_t slot, side
    for slot in range(old_cameras.shape[0]):
        for side in range(2):
            if old_cameras[slot, side] >= 0 and new_cameras[slot, side] >= 0:
                ray = (<const Sighting*>&old_table[slot, side, 0]).ray
                new = <const Sighting*>&new_table[slot, side, 0]
                x = new.weight[0][0] * ray[0] + new.weight[0][1] * ray[1] + new.weight[0][2] * ray[2]
                y = new.weight[1][0] * ray[0] + new.weight[1][1] * ray[1] + new.weight[1][2] * ray[2]
                out[slot, side] = sqrt(x * x + y * y)
    return result
