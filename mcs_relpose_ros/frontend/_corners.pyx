"""The strongest Shi-Tomasi corner of chosen grid cells."""

from libc.math cimport sqrtf

import numpy as np

cdef enum:
    TILE = 32    # cells are searched in tiles, so that the scratch is small and its rows have a fixed length
    REACH = 2    # of the 5x5 box that sums the gradients
    SPAN = TILE + 2 * REACH


cdef void search_tile(const unsigned char[:, ::1] image, const unsigned char[:, ::1] allowed, int left, int top,
                      int columns, int rows, double* best) noexcept nogil:
    """Raise best = (x, y, strength) to the tile's best corner."""
    cdef float products[3][SPAN]
    cdef float across[SPAN][3][TILE]
    cdef float box[3][TILE]
    cdef float strength[TILE]
    cdef const unsigned char* row
    cdef Py_ssize_t x, y, k, width = image.shape[1]
    cdef float gx, gy, xx, xy, yy, bar
    cdef int better
    for k in range(3):
        for x in range(SPAN):
            products[k][x] = 0
    for y in range(rows + 2 * REACH):
        row = &image[top + y - REACH, left - REACH]
        for x in range(columns + 2 * REACH):
            gx = <int>row[x + 1] - <int>row[x - 1]
            gy = <int>row[x + width] - <int>row[x - width]
            products[0][x], products[1][x], products[2][x] = gx * gx, gx * gy, gy * gy
        for k in range(3):
            for x in range(TILE):
                across[y][k][x] = (products[k][x] + products[k][x + 1] + products[k][x + 2] + products[k][x + 3]
                                   + products[k][x + 4])
    # The sums are integers below 2^24, so a running one stays exact.
    for k in range(3):
        for x in range(TILE):
            box[k][x] = across[0][k][x] + across[1][k][x] + across[2][k][x] + across[3][k][x]
    for y in range(rows):
        bar, better = best[2], 0
        for x in range(TILE):
            xx, xy = box[0][x] + across[y + 4][0][x], box[1][x] + across[y + 4][1][x]
            yy = box[2][x] + across[y + 4][2][x]
            box[0][x], box[1][x], box[2][x] = xx - across[y][0][x], xy - across[y][1][x], yy - across[y][2][x]
            # The smaller eigenvalue of the mean tensor, in grey levels squared per pixel squared.
            strength[x] = <float>0.005 * (xx + yy - sqrtf((xx - yy) * (xx - yy) + <float>4 * xy * xy))
            better += strength[x] > bar
        for x in range(columns if better else 0):
            if strength[x] > best[2] and allowed[top + y, left + x]:
                best[0], best[1], best[2] = left + x, top + y, strength[x]


def best_corners(const unsigned char[:, ::1] image, const unsigned char[:, ::1] allowed, const int[:, ::1] cells):
    """For cells (left, top, right, bottom), return (x, y, strength); the strength is 0 where there is no corner."""
    corners = np.zeros((cells.shape[0], 3))
    cdef double[:, ::1] out = corners
    cdef int margin = REACH + 1, n, left, top, right, bottom
    with nogil:
        for n in range(cells.shape[0]):
            right, bottom = min(cells[n, 2], image.shape[1] - margin), min(cells[n, 3], image.shape[0] - margin)
            top = max(cells[n, 1], margin)
            while top < bottom:
                left = max(cells[n, 0], margin)
                while left < right:
                    search_tile(image, allowed, left, top, min(<int>TILE, right - left), min(<int>TILE, bottom - top),
                                &out[n, 0])
                    left += TILE
                top += TILE
    return corners


def isolated(const double[:, ::1] pixels, const double[:, ::1] taken, double distance):
    """Mark the pixels that keep `distance` from those taken and from earlier marked ones.

    A corner on the edge of a cell is often the best of its neighbour too.
    """
    marks = np.ones(pixels.shape[0], np.uint8)
    cdef unsigned char[::1] keep = marks
    cdef Py_ssize_t n, k
    cdef double limit = distance * distance
    for n in range(pixels.shape[0]):
        for k in range(taken.shape[0]):
            if (pixels[n, 0] - taken[k, 0]) ** 2 + (pixels[n, 1] - taken[k, 1]) ** 2 < limit:
                keep[n] = 0
        for k in range(n):
            if keep[k] and (pixels[n, 0] - pixels[k, 0]) ** 2 + (pixels[n, 1] - pixels[k, 1]) ** 2 < limit:
                keep[n] = 0
    return marks.view(bool)
