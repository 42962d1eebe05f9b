"""Inverse-compositional patch alignment with gain and offset projected out.

A template T has zero mean and unit variance under its window w. The image patch is modelled as a (T + J d) + b, where
J holds the template's derivatives by the shift and the four affine terms. Removing from J its parts along 1 and T
leaves a normal matrix that depends on the template alone, so an iteration is one sampling pass and nine sums.
"""

from libc.math cimport exp, fabs, sqrt

import numpy as np

cdef extern from "_patch.h" nogil:
    void sample_grid(const Image* image, float x, float y, const float* step, int rows, int columns, float* out)
    void patch_sums(const float* planes, const float* window, const float* patch, int size, float* out)

cdef double MIN_VARIANCE = 0.25  # grey levels squared: below this a patch is quantisation noise
cdef double AFFINE_DAMPING = 0.05
cdef double[4] IDENTITY = [1, 0, 0, 1]
cdef float FINE_WINDOW[FINE * FINE]
cdef float COARSE_WINDOW[COARSE * COARSE]


cdef void fill_window(float* window, int size, double sigma) noexcept:
    cdef double half = 0.5 * (size - 1), total = 0
    cdef int k
    for k in range(size * size):
        window[k] = exp(-((k % size - half) ** 2 + (k // size - half) ** 2) / (2 * sigma * sigma))
        total += window[k]
    for k in range(size * size):
        window[k] /= total


fill_window(FINE_WINDOW, FINE, 6.0)
fill_window(COARSE_WINDOW, COARSE, 3.5)


cdef inline void sample(const Image* image, const double* pixel, const double* warp, int size, int columns,
                        float* out) noexcept nogil:
    """Sample a square of `size` about `pixel`, into rows of `columns`."""
    cdef double half = 0.5 * (size - 1)
    cdef float[4] step = [<float>warp[0], <float>warp[1], <float>warp[2], <float>warp[3]]
    sample_grid(image, pixel[0] - half * (warp[0] + warp[1]), pixel[1] - half * (warp[2] + warp[3]), step, size,
                columns, out)


cdef inline bint invert_positive(double* a, int n, float* out) noexcept nogil:
    """Gauss-Jordan on a symmetric matrix with a stride of 6; false unless it is positive definite."""
    cdef int i, j, k
    cdef double pivot, factor
    for k in range(n):
        if not a[7 * k] > 1e-7:
            return False
        pivot = 1 / a[7 * k]
        a[7 * k] = 1
        for j in range(n):
            a[6 * k + j] *= pivot
        for i in range(n):
            if i != k:
                factor = a[6 * i + k]
                a[6 * i + k] = 0
                for j in range(n):
                    a[6 * i + j] -= factor * a[6 * k + j]
    for i in range(n):
        for j in range(n):
            out[6 * i + j] = a[6 * i + j]
    return True


cdef inline bint cut(float* planes, Normal* normal, const Image* image, const double* pixel, const double* warp,
                     const float* window, int size, int unknowns) noexcept nogil:
    cdef float wide[(FINE + 2) * (FINE + 8)]
    cdef float columns[7][FINE * FINE]  # the Jacobian's six, then the grey values
    cdef float sums[9]
    cdef double matrix[36]
    cdef int stride = size + 8, area = size * size, x, y, i, k, at
    cdef float scale, mean, centre, half = 0.5 * (size - 1)
    sample(image, pixel, warp, size + 2, stride, wide)
    centre = wide[(size // 2) * (stride + 1)]
    for y in range(size):
        for x in range(size):
            at = (y + 1) * stride + x + 1
            columns[0][y * size + x] = wide[at + 1] - wide[at - 1]
            columns[1][y * size + x] = wide[at + stride] - wide[at - stride]
            columns[6][y * size + x] = wide[at] - centre
    for k in range(3 * area):
        planes[k] = 0
    patch_sums(planes, window, columns[6], size, sums)
    mean = sums[7]
    if not sums[8] - mean * mean > MIN_VARIANCE:
        return False
    scale = 1 / sqrt(sums[8] - mean * mean)
    for k in range(area):
        columns[0][k] *= <float>0.5 * scale
        columns[1][k] *= <float>0.5 * scale
    for k in range(area):
        planes[k] = window[k] * columns[0][k]
        planes[area + k] = window[k] * columns[1][k]
        planes[2 * area + k] = window[k] * scale * (columns[6][k] - mean)
    if unknowns > 2:
        for y in range(size):
            for x in range(size):
                k = y * size + x
                columns[2][k], columns[3][k] = columns[0][k] * (x - half), columns[0][k] * (y - half)
                columns[4][k], columns[5][k] = columns[1][k] * (x - half), columns[1][k] * (y - half)
    for k in range(unknowns):
        patch_sums(planes, window, columns[k], size, sums)
        normal.overlap[k], normal.mean[k] = sums[6], sums[7]
        for i in range(k + 1):
            matrix[6 * k + i] = sums[i] - normal.mean[i] * sums[7] - normal.overlap[i] * sums[6]
            matrix[6 * i + k] = matrix[6 * k + i]
    # Damping keeps an affine term that the texture does not show, like the scale of an ideal corner, where it was.
    for k in range(2, unknowns):
        matrix[7 * k] += AFFINE_DAMPING
    return invert_positive(matrix, unknowns, normal.inverse)


cdef bint cut_fine(FineTemplate* patch, const Image* image, const double* pixel, const double* warp) noexcept nogil:
    """Make a template of the image about `pixel`; false where it has no texture."""
    return cut(patch.planes, &patch.normal, image, pixel, warp, FINE_WINDOW, FINE, 6)


cdef bint cut_coarse(CoarseTemplate* patch, const Image* image, const double* pixel) noexcept nogil:
    return cut(patch.planes, &patch.normal, image, pixel, IDENTITY, COARSE_WINDOW, COARSE, 2)


cdef inline double measure(const float* planes, const Normal* normal, const Image* image, const double* pixel,
                           const double* warp, const float* window, int size, int unknowns,
                           double* step) noexcept nogil:
    """Return the correlation at this warp, and write the Gauss-Newton step."""
    cdef float values[FINE * FINE]
    cdef float sums[9]
    cdef double gradient[6]
    cdef double variance, gain
    cdef int i, k
    sample(image, pixel, warp, size, size, values)
    patch_sums(planes, window, values, size, sums)
    variance = sums[8] - <double>sums[7] * sums[7]
    if not variance > MIN_VARIANCE:
        return -1
    gain = 1 / sqrt(variance)
    for k in range(unknowns):
        gradient[k] = gain * (sums[k] - normal.mean[k] * <double>sums[7] - normal.overlap[k] * <double>sums[6])
    for i in range(unknowns):
        step[i] = 0
        for k in range(unknowns):
            step[i] += normal.inverse[6 * i + k] * gradient[k]
    return sums[6] * gain


cdef double correlate(const CoarseTemplate* patch, const Image* image, const double* pixel,
                      const double* warp) noexcept nogil:
    return measure(patch.planes, &patch.normal, image, pixel, warp, COARSE_WINDOW, COARSE, 0, NULL)


cdef double align_shift(const CoarseTemplate* patch, const Image* image, double* pixel, const double* warp,
                        int iterations) noexcept nogil:
    """Move `pixel` onto the template. Returns the correlation before the last step, or -1."""
    cdef double step[2]
    cdef double score = -1, length, relax = 0.9
    for _ in range(iterations):
        score = measure(patch.planes, &patch.normal, image, pixel, warp, COARSE_WINDOW, COARSE, 2, step)
        if score <= -1:
            break
        length = sqrt(step[0] * step[0] + step[1] * step[1])
        relax = 0.9 if length < 1.5 else 1.35 / length
        pixel[0] -= relax * (warp[0] * step[0] + warp[1] * step[1])
        pixel[1] -= relax * (warp[2] * step[0] + warp[3] * step[1])
        if length < 0.12:
            break
    return score


cdef double align_affine(const FineTemplate* patch, const Image* image, double* pixel, double* warp,
                         int iterations) noexcept nogil:
    """Fit `pixel` and all four terms of `warp`. Returns the correlation, or -1 without convergence."""
    cdef double step[6]
    cdef double change[4]
    cdef double score = -1, size = 0, relax = 0.9
    cdef int k
    for _ in range(iterations):
        score = measure(patch.planes, &patch.normal, image, pixel, warp, FINE_WINDOW, FINE, 6, step)
        if score < 0.2:
            return -1
        for k in range(4):
            change[k] = IDENTITY[k] + relax * step[2 + k]
        invert(change, change)
        multiply(warp, change, warp)
        pixel[0] -= relax * (warp[0] * step[0] + warp[1] * step[1])
        pixel[1] -= relax * (warp[2] * step[0] + warp[3] * step[1])
        # Roughly the displacement over the window, in pixels.
        size = fabs(step[0]) + fabs(step[1]) + 1.5 * (fabs(step[2]) + fabs(step[3]) + fabs(step[4]) + fabs(step[5]))
        if size < 0.06:
            return score
    return score if size < 0.3 else -1


def refine_affine(const unsigned char[:, ::1] first, const unsigned char[:, ::1] second, const double[:, ::1] x1,
                  double[:, ::1] x2, double[:, :, ::1] affine):
    """Refine `x2` and `affine` in place, and return each match's correlation."""
    cdef Image source = Image(&first[0, 0], first.shape[1], first.shape[0])
    cdef Image target = Image(&second[0, 0], second.shape[1], second.shape[0])
    cdef FineTemplate patch
    cdef double grid[4]
    cdef double warp[4]
    cdef double spacing
    cdef Py_ssize_t n
    cdef int k
    scores = np.full(x1.shape[0], -1.0)
    cdef double[::1] score = scores
    with nogil:
        for n in range(x1.shape[0]):
            # The patch has unit spacing in the image where it is smaller, so that both show its detail.
            spacing = max(1.0, 1 / sqrt(fabs(determinant(&affine[n, 0, 0])) + 1e-3))
            for k in range(4):
                grid[k] = spacing * IDENTITY[k]
            multiply(&affine[n, 0, 0], grid, warp)
            if cut_fine(&patch, &source, &x1[n, 0], grid):
                score[n] = align_affine(&patch, &target, &x2[n, 0], warp, 25)
                invert(grid, grid)
                multiply(warp, grid, &affine[n, 0, 0])
    return scores
