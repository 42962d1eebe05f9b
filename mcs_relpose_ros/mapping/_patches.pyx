"""Patches that are free of the lens: cut on the tangent plane of their ray, and aligned in any camera's image."""

from libc.math cimport fabs, sqrt

from mcs_relpose_ros.estimation._algebra cimport dual_basis, frame_along
from mcs_relpose_ros.frontend._alignment cimport FineTemplate, Image, align_affine, cut_fine, determinant
from mcs_relpose_ros.geometry._lens cimport Lens, load_lens, project, unproject
from mcs_relpose_ros.geometry._vectors cimport cross, dot, rotate, rotate_back
from mcs_relpose_ros.mapping._records cimport SIDE, Feature, Sighting
from mcs_relpose_ros.window._records cimport data

cdef extern from "_patch.h" nogil:
    void sample_grid(const Image* image, float x, float y, const float* step, int rows, int columns, float* out)

cdef enum:
    MAX_LEVELS = 8
    STRIDE = 24  # of sampled rows: a multiple of 8
    PROBE = 8    # side of the coarse patch that gives the orientation

cdef double MARGIN = 5.0       # samples from a patch's middle that must lie in the image
cdef double MAX_STRETCH = 1.8  # along any axis, of what the alignment may change in a guessed warp
cdef double MAX_SHIFT = 3.0    # samples by which it may move the patch
cdef double NOISE_FLOOR = 0.15  # samples: what calibration and curved surfaces leave of a perfect alignment
cdef double NOISE_GAIN = 0.2    # one over the number of independent residuals in a patch, from another viewpoint
cdef double MIN_RESIDUAL = 0.02  # share of the variance. Along an edge, even a perfect fit says little.
cdef double[4] IDENTITY = [1, 0, 0, 1]
cdef float[PROBE * PROBE] RIGHT, DOWN  # the weights of a disc's centroid
cdef int place
for place in range(PROBE * PROBE):
    RIGHT[place], DOWN[place] = place % PROBE - 3.5, place // PROBE - 3.5
    weight = max(0.0, 1 - (RIGHT[place] ** 2 + DOWN[place] ** 2) / 18) ** 2
    RIGHT[place], DOWN[place] = weight * RIGHT[place], weight * DOWN[place]


cdef class View:
    """A camera's pyramid, its mask at half size, its lens as `Camera.packed`, and R_body_camera."""

    cdef Image levels[MAX_LEVELS]
    cdef Image allowed
    cdef Lens lens
    cdef double axes[9]
    cdef int count, camera
    cdef object held

    def __init__(self, int camera, list pyramid, allowed, lens, const double[:, :] axes):
        cdef int k
        self.camera, self.held, self.count = camera, (pyramid, allowed), min(len(pyramid), <int>MAX_LEVELS)
        for k in range(self.count):
            self.levels[k] = image_of(pyramid[k])
        self.allowed = image_of(allowed)
        load_lens(&self.lens, <double*>data(lens, sizeof(double), 18))
        for k in range(9):
            self.axes[k] = axes[k // 3, k % 3]

    def cut(self, const double[:, ::1] pixels, double step, features):
        """Fill in the camera, ray, axis and patch of a feature at each pixel. `step` is the angle between samples.

        The patch is turned toward its centroid of brightness. Where none can be cut, the camera is -1.
        """
        cdef Feature* out = <Feature*>data(features, sizeof(Feature), pixels.shape[0])
        cdef Py_ssize_t n
        with nogil:
            for n in range(pixels.shape[0]):
                out[n].camera = self.camera if cut_one(self, &pixels[n, 0], step, &out[n]) else -1

    def align(self, features, sightings):
        """Move this camera's sightings from their guesses onto their features' patches, and score them.

        A score of -1 says that the patch is out of view, and 0 that it is not there.
        """
        cdef Py_ssize_t n, count = len(sightings), known = len(features)
        cdef const Feature* feature = <Feature*>data(features, sizeof(Feature), known)
        cdef Sighting* seen = <Sighting*>data(sightings, sizeof(Sighting), count)
        with nogil:
            for n in range(count):
                if seen[n].camera == self.camera and 0 <= seen[n].feature < known:
                    seen[n].score = align_one(self, &feature[seen[n].feature], &seen[n])


cdef Image image_of(array) except *:
    height, width = array.shape
    return Image(<unsigned char*>data(array, 1, width * height), width, height)


cdef int place_patch(View view, const double* ray, const double* tangents, double* pixel, double* warp) noexcept nogil:
    """The level that suits a patch given in the camera's axes, with its pixel and warp there. -1 if it is not seen."""
    cdef double[6] jacobian
    cdef double x, y, size = 1
    cdef int k, level = 0
    if not project(&view.lens, ray, pixel, jacobian):
        return -1
    for k in range(4):
        warp[k] = dot(jacobian + 3 * (k // 2), tangents + 3 * (k % 2))
    x, y = MARGIN * (fabs(warp[0]) + fabs(warp[1])), MARGIN * (fabs(warp[2]) + fabs(warp[3]))
    if not (x < pixel[0] < view.levels[0].width - 2 - x and y < pixel[1] < view.levels[0].height - 2 - y):
        return -1
    if not view.allowed.data[<int>(0.5 * pixel[1]) * view.allowed.width + <int>(0.5 * pixel[0])]:
        return -1
    while level + 1 < view.count and determinant(warp) > 2 * size * size:
        level, size = level + 1, 2 * size
    for k in range(4):
        warp[k] /= size
    pixel[0], pixel[1] = pixel[0] / size, pixel[1] / size
    return level


cdef inline void sample(const Image* image, const double* pixel, const double* warp, double spacing, int side,
                        int stride, float* out) noexcept nogil:
    cdef float[4] step
    cdef float half = 0.5 * (side - 1)
    cdef int k
    for k in range(4):
        step[k] = spacing * warp[k]
    sample_grid(image, pixel[0] - half * (step[0] + step[1]), pixel[1] - half * (step[2] + step[3]), step, side,
                stride, out)


cdef bint cut_one(View view, const double* at, double step, Feature* feature) noexcept nogil:
    cdef float[SIDE * STRIDE] values
    cdef double[9] axes
    cdef double[4] warp
    cdef double[3] ray, across, turned
    cdef double[2] pixel
    cdef double c = 1e-9, s = 0, length
    cdef int k, x, level
    if not unproject(&view.lens, at, ray):
        return False
    frame_along(ray, axes)
    for k in range(6):
        axes[k] *= step
    level = place_patch(view, ray, axes, pixel, warp)
    if level < 0:
        return False
    sample(&view.levels[level], pixel, warp, 1.6, PROBE, PROBE, values)
    for k in range(PROBE * PROBE):
        c, s = c + RIGHT[k] * values[k], s + DOWN[k] * values[k]
    length = sqrt(c * c + s * s)
    c, s = c / length, s / length
    for k in range(0, 4, 2):
        warp[k], warp[k + 1] = c * warp[k] + s * warp[k + 1], c * warp[k + 1] - s * warp[k]
    sample(&view.levels[level], pixel, warp, 1, SIDE, STRIDE, values)
    for k in range(SIDE):
        for x in range(SIDE):
            feature.patch[k * SIDE + x] = <unsigned char><int>(values[k * STRIDE + x] + <float>0.5)
    for k in range(3):
        across[k] = c * axes[k] + s * axes[3 + k]
    rotate(view.axes, across, turned)
    rotate(view.axes, ray, across)
    for k in range(3):
        feature.ray[k], feature.across[k] = across[k], turned[k]
    return True


cdef bint stayed_near(const double* guess, const double* warp, double x, double y) noexcept nogil:
    """Whether a warp and a shift in pixels are small changes of a guessed warp."""
    cdef double scale = 1 / determinant(guess)
    cdef double a = scale * (guess[3] * warp[0] - guess[1] * warp[2])
    cdef double b = scale * (guess[3] * warp[1] - guess[1] * warp[3])
    cdef double c = scale * (guess[0] * warp[2] - guess[2] * warp[0])
    cdef double d = scale * (guess[0] * warp[3] - guess[2] * warp[1])
    cdef double turn = 0.5 * sqrt((a + d) ** 2 + (c - b) ** 2), shear = 0.5 * sqrt((a - d) ** 2 + (c + b) ** 2)
    return 1 / MAX_STRETCH < turn - shear and turn + shear < MAX_STRETCH and scale * (x * x + y * y) < MAX_SHIFT ** 2


cdef double align_one(View view, const Feature* feature, Sighting* seen) noexcept nogil:
    cdef Image stored = Image(<unsigned char*>feature.patch, SIDE, SIDE)
    cdef FineTemplate patch
    cdef double[6] tangents, jacobian, slopes
    cdef double[4] guess, warp
    cdef double[3] ray
    cdef double[2] start, pixel, middle = [0.5 * (SIDE - 1), 0.5 * (SIDE - 1)]
    cdef double score, size
    cdef int k, i, level
    rotate_back(view.axes, seen.ray, ray)
    for k in range(2):
        rotate_back(view.axes, &seen.tangents[3 * k], tangents + 3 * k)
    level = place_patch(view, ray, tangents, start, guess)
    if level < 0 or not determinant(guess) > 1e-3 or not cut_fine(&patch, &stored, middle, IDENTITY):
        return -1
    pixel[0], pixel[1] = start[0], start[1]
    for k in range(4):
        warp[k] = guess[k]
    score = align_affine(&patch, &view.levels[level], pixel, warp, 10)
    if not (score > 0 and stayed_near(guess, warp, pixel[0] - start[0], pixel[1] - start[1])):
        return 0
    size = NOISE_GAIN * max(1 / (score * score) - 1, MIN_RESIDUAL)
    for k in range(3):
        seen.spread[k] = size * patch.normal.inverse[7 if k == 2 else k] + (k != 1) * NOISE_FLOOR ** 2
    size = 1 << level
    pixel[0], pixel[1] = size * pixel[0], size * pixel[1]
    if not (unproject(&view.lens, pixel, ray) and project(&view.lens, ray, pixel, jacobian)):
        return 0
    dual_basis(jacobian, slopes)
    rotate(view.axes, ray, seen.ray)
    for k in range(2):
        for i in range(3):
            tangents[i] = size * (slopes[i] * warp[k] + slopes[3 + i] * warp[2 + k])
        rotate(view.axes, tangents, &seen.tangents[3 * k])
    return score
