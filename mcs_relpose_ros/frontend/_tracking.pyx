"""Find landmarks' patches again: in the next image of a camera, and across cameras along the epipolar curve.

Small shift-only patches on the pyramid find a landmark. The measurement is always the full affine alignment of the
patch cut when the landmark was born, so that errors do not add up along a track.
"""

from libc.math cimport fabs, hypot, sqrt

from mcs_relpose_ros.frontend._alignment cimport (
    CoarseTemplate, FineTemplate, Image, align_affine, align_shift, correlate, cut_coarse, cut_fine,
    determinant, invert, multiply,
)
from mcs_relpose_ros.frontend._sightings cimport Sighting
from mcs_relpose_ros.geometry._lens cimport Lens, load_lens, project, unproject

cdef extern from * nogil:
    """
    #define claim(counter, count) __atomic_fetch_add(counter, count, __ATOMIC_RELAXED)
    """
    int claim(int* counter, int count)

cdef enum:
    CHUNK = 16       # slots that a thread claims at once
    MAX_LEVELS = 8
    MAX_STEPS = 400  # along an epipolar curve

cdef enum Outcome:
    FOUND
    MISSED
    SPENT  # recognised, but out of view or too deformed: another search would find the same

cdef double MIN_TRACK_SCORE = 0.8
cdef double MIN_MATCH_SCORE = 0.88
cdef double MAX_STRETCH = 2.4       # of a patch along any axis, either way
cdef double MAX_RETURN_ERROR = 1.5  # pixels, tracking back
cdef double SWEEP_STEP = 1.3        # pixels of its level
cdef double NOISE_FLOOR = 0.08      # pixels: what calibration and curved surfaces leave of a perfect alignment
cdef double NOISE_GAIN = 0.05       # one over the number of independent residuals in a patch

TEMPLATE_BYTES = sizeof(FineTemplate)


cdef class View:
    """A camera's pyramid at one instant, with its lens, its axes in the body, and its mask at half size."""

    cdef Image levels[MAX_LEVELS]
    cdef int count
    cdef Image allowed
    cdef Lens lens
    cdef double axes[3][3]
    cdef readonly list pyramid
    cdef object mask

    def __init__(self, list pyramid, const unsigned char[:, ::1] allowed, const double[::1] lens,
                 const double[:, :] R_body_camera):
        cdef const unsigned char[:, ::1] level
        cdef int i, k
        self.pyramid, self.mask, self.count = pyramid, allowed, min(len(pyramid), <int>MAX_LEVELS)
        for k in range(self.count):
            level = pyramid[k]
            self.levels[k] = Image(&level[0, 0], level.shape[1], level.shape[0])
        self.allowed = Image(&allowed[0, 0], allowed.shape[1], allowed.shape[0])
        load_lens(&self.lens, &lens[0])
        for i in range(3):
            for k in range(3):
                self.axes[i][k] = R_body_camera[i, k]


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline bint visible(View view, const double* pixel) noexcept nogil:
    cdef double x = 0.5 * pixel[0] + 0.5, y = 0.5 * pixel[1] + 0.5
    return (0 <= x < view.allowed.width and 0 <= y < view.allowed.height
            and view.allowed.data[<int>y * view.allowed.width + <int>x] != 0)


cdef bint transfer(const Sighting* old, View target, const double* motion, double inverse_range, double* pixel,
                   double* warp, double* slope) noexcept nogil:
    """Predict a patch that faces the old camera. `slope` is the pixel's derivative by the inverse range.

    `motion` is 3x4: it takes a ray in the old body's axes, and the old camera's centre, to the target camera.
    """
    cdef double point[3]
    cdef double column[3]
    cdef double jacobian[6]
    cdef int i, k
    for i in range(3):
        point[i] = dot(motion + 4 * i, old.ray) + inverse_range * motion[4 * i + 3]
    if not project(&target.lens, point, pixel, jacobian):
        return False
    for k in range(2):
        for i in range(3):
            column[i] = dot(motion + 4 * i, old.tangent[k])
        warp[k], warp[2 + k] = dot(jacobian, column), dot(jacobian + 3, column)
        slope[k] = jacobian[3 * k] * motion[3] + jacobian[3 * k + 1] * motion[7] + jacobian[3 * k + 2] * motion[11]
    return True


cdef bint complete(Sighting* seen, View view, const FineTemplate* patch, double score) noexcept nogil:
    """Lift an aligned patch to the body's axes through the lens, and weigh it by how well it is located."""
    cdef double ray[3]
    cdef double pixel[2]
    cdef double lens[6]
    cdef double jacobian[2][3]  # d pixel / d ray, in the body's axes
    cdef double gram[4]
    cdef double spread[4]
    cdef double transposed[4]
    cdef double* warp = seen.warp
    cdef double residual = NOISE_GAIN * max(1 / (score * score) - 1, 0.0), a, b, c
    cdef int i, k
    if not (unproject(&view.lens, seen.pixel, ray) and project(&view.lens, ray, pixel, lens)):
        return False
    for i in range(3):
        seen.ray[i] = dot(view.axes[i], ray)
        jacobian[0][i], jacobian[1][i] = dot(view.axes[i], lens), dot(view.axes[i], lens + 3)
    for k in range(4):
        gram[k] = dot(jacobian[k // 2], jacobian[k % 2])
        spread[k] = residual * patch.normal.inverse[6 * (k // 2) + k % 2]
        transposed[k] = warp[2 * (k % 2) + k // 2]
    if not determinant(gram) > 1e-6:
        return False
    seen.pixel_angle = 1 / sqrt(sqrt(determinant(gram)))
    # The Jacobian's pseudo-inverse turns the warp's columns into tangents of the unit sphere.
    invert(gram, gram)
    multiply(gram, warp, gram)
    # The pixel's covariance has the Cholesky factor [[a, 0], [b, c]].
    multiply(warp, spread, spread)
    multiply(spread, transposed, spread)
    a = sqrt(spread[0] + NOISE_FLOOR * NOISE_FLOOR)
    b = spread[1] / a
    c = sqrt(spread[3] + NOISE_FLOOR * NOISE_FLOOR - b * b)
    for i in range(3):
        for k in range(2):
            seen.tangent[k][i] = jacobian[0][i] * gram[k] + jacobian[1][i] * gram[2 + k]
        seen.weight[0][i] = jacobian[0][i] / a
        seen.weight[1][i] = (jacobian[1][i] - b * seen.weight[0][i]) / c
    return True


cdef inline bint plausible(const double* warp) noexcept nogil:
    """Whether both singular values are within bounds, without a reflection."""
    cdef double turn = 0.5 * sqrt((warp[0] + warp[3]) ** 2 + (warp[2] - warp[1]) ** 2)
    cdef double shear = 0.5 * sqrt((warp[0] - warp[3]) ** 2 + (warp[2] + warp[1]) ** 2)
    return turn + shear < MAX_STRETCH and turn - shear > 1 / MAX_STRETCH and shear < 0.4 * turn


cdef double shift(View source, const double* origin, View target, double* pixel, const double* warp,
                  int level) noexcept nogil:
    """Align the source's patch at `origin` on one level. Coordinates are those of the full images."""
    cdef CoarseTemplate patch
    cdef double size = 1 << level, score
    cdef double[2] start = [origin[0] / size, origin[1] / size]
    cdef double[2] found = [pixel[0] / size, pixel[1] / size]
    if not cut_coarse(&patch, &source.levels[level], start):
        return -1
    score = align_shift(&patch, &target.levels[level], found, warp, 6)
    if score > 0.3:
        pixel[0], pixel[1] = found[0] * size, found[1] * size
    return score


cdef Outcome locate(const Sighting* old, View source, Sighting* new, View target, const FineTemplate* patch, int top,
                    double min_score) noexcept nogil:
    """Descend from level `top` and the guess in `new`, measure the affine warp, and check the way back."""
    cdef double relative[4]
    cdef double[2] back = [old.pixel[0], old.pixel[1]]
    cdef double score
    cdef int level
    invert(old.warp, relative)
    multiply(new.warp, relative, relative)
    for level in range(top, 0, -1):
        shift(source, old.pixel, target, new.pixel, relative, level)
    if not visible(target, new.pixel):
        return MISSED
    score = align_affine(patch, &target.levels[0], new.pixel, new.warp, 8)
    if not score > min_score:
        return MISSED
    if not (visible(target, new.pixel) and plausible(new.warp)):
        return SPENT
    invert(new.warp, relative)
    multiply(old.warp, relative, relative)
    if (shift(target, new.pixel, source, back, relative, 1) > 0.6
            and (back[0] - old.pixel[0]) ** 2 + (back[1] - old.pixel[1]) ** 2 < MAX_RETURN_ERROR ** 2
            and complete(new, target, patch, score)):
        return FOUND
    return MISSED


cdef bint track(const Sighting* old, View source, Sighting* new, View target, const FineTemplate* patch,
                const double* motion, bint predicted) noexcept nogil:
    cdef double slope[2]
    cdef int attempt, level
    cdef Outcome outcome
    cdef const Image* image = &target.levels[0]
    for attempt in range(2):
        # Coarse levels widen the reach, but drag a good guess along with the background.
        level = 1 if predicted == (attempt == 0) else min(source.count, target.count) - 1
        if not transfer(old, target, motion, old.inverse_range, new.pixel, new.warp, slope):
            return False
        if predicted and not (0 < new.pixel[0] < image.width and 0 < new.pixel[1] < image.height):
            return False
        outcome = locate(old, source, new, target, patch, level, MIN_TRACK_SCORE)
        if outcome != MISSED:
            return outcome == FOUND
    return False


def follow(int camera, View source, View target, const double[:, ::1] motion, bint predicted, int[::1] cursor,
           const unsigned char[:, ::1] templates, const int[:, ::1] old_cameras, const double[:, :, ::1] old_table,
           int[:, ::1] new_cameras, double[:, :, ::1] new_table):
    """Track one camera's sightings that the new table lacks. `predicted` says that `motion` is a good guess.

    `cursor` holds the first slot that no thread has claimed, so several can share the work.
    """
    cdef int first, n, side, slots = old_cameras.shape[0]
    with nogil:
        while True:
            first = claim(&cursor[0], CHUNK)
            if first >= slots:
                break
            for n in range(first, min(first + CHUNK, slots)):
                for side in range(2):
                    if old_cameras[n, side] == camera and new_cameras[n, side] < 0 and track(
                            <const Sighting*>&old_table[n, side, 0], source, <Sighting*>&new_table[n, side, 0], target,
                            <const FineTemplate*>&templates[n, 0], &motion[0, 0], predicted):
                        new_cameras[n, side] = camera


def adopt(int camera, View view, const double[:, ::1] pixels, const Py_ssize_t[::1] slots,
          unsigned char[:, ::1] templates, int[:, ::1] cameras, double[:, :, ::1] table):
    """Cut the templates of new landmarks, and enter the sightings that define them."""
    cdef Sighting* seen
    cdef FineTemplate* patch
    cdef Py_ssize_t n
    with nogil:
        for n in range(slots.shape[0]):
            seen, patch = <Sighting*>&table[slots[n], 0, 0], <FineTemplate*>&templates[slots[n], 0]
            seen.pixel[0], seen.pixel[1] = pixels[n, 0], pixels[n, 1]
            seen.warp[0], seen.warp[1], seen.warp[2], seen.warp[3] = 1, 0, 0, 1
            seen.inverse_range = 0
            if cut_fine(patch, &view.levels[0], seen.pixel, seen.warp) and complete(seen, view, patch, 0.99):
                cameras[slots[n], 0] = camera


cdef double sweep(const Sighting* host, View source, View target, const double* motion, double limit,
                  int level) noexcept nogil:
    """Return the inverse range at which the epipolar curve has its one clearly best match, or -1."""
    cdef CoarseTemplate patch
    cdef double scores[MAX_STEPS]
    cdef double ranges[MAX_STEPS]
    cdef double pixel[2]
    cdef double warp[4]
    cdef double slope[2]
    cdef double size = 1 << level, inverse_range = 0, rival = -1
    cdef int count = 0, best = 0, k
    pixel[0], pixel[1] = host.pixel[0] / size, host.pixel[1] / size
    if not cut_coarse(&patch, &source.levels[level], pixel):
        return -1
    while count < MAX_STEPS and inverse_range < limit:
        scores[count], ranges[count] = -1, inverse_range
        if transfer(host, target, motion, inverse_range, pixel, warp, slope) and visible(target, pixel):
            pixel[0], pixel[1] = pixel[0] / size, pixel[1] / size
            scores[count] = correlate(&patch, &target.levels[level], pixel, warp)
            inverse_range += SWEEP_STEP * size / sqrt(slope[0] * slope[0] + slope[1] * slope[1] + 1e-12)
        else:
            inverse_range += limit / 24
        if scores[count] > scores[best]:
            best = count
        count += 1
    for k in range(count):
        if k < best - 2 or k > best + 2:
            rival = max(rival, scores[k])
    return ranges[best] if scores[best] > 0.6 and 1 - scores[best] < 0.8 * (1 - rival) else -1


def match(int camera, View source, View target, const double[:, ::1] motion, double limit, int level,
          double tolerance, const Py_ssize_t[::1] slots, const unsigned char[:, ::1] templates, int[:, ::1] cameras,
          double[:, :, ::1] table):
    """Look for new landmarks in the target camera, up to the inverse range `limit`, and triangulate those found."""
    cdef Sighting* host
    cdef Sighting* guest
    cdef double pixel[2]
    cdef double warp[4]
    cdef double slope[2]
    cdef double inverse_range, dx, dy, steepness
    cdef Py_ssize_t n, slot
    level = min(level, source.count - 1, target.count - 1)
    with nogil:
        for n in range(slots.shape[0]):
            slot = slots[n]
            if cameras[slot, 0] < 0 or cameras[slot, 1] >= 0:
                continue
            host, guest = <Sighting*>&table[slot, 0, 0], <Sighting*>&table[slot, 1, 0]
            inverse_range = sweep(host, source, target, &motion[0, 0], limit, level)
            if inverse_range < 0:
                continue
            transfer(host, target, &motion[0, 0], inverse_range, guest.pixel, guest.warp, slope)
            if locate(host, source, guest, target, <const FineTemplate*>&templates[slot, 0], max(level - 1, 1),
                      MIN_MATCH_SCORE) != FOUND:
                continue
            transfer(host, target, &motion[0, 0], inverse_range, pixel, warp, slope)
            dx, dy = guest.pixel[0] - pixel[0], guest.pixel[1] - pixel[1]
            steepness = hypot(slope[0], slope[1]) + 1e-12
            inverse_range += (dx * slope[0] + dy * slope[1]) / (steepness * steepness)
            if fabs(dx * slope[1] - dy * slope[0]) < tolerance * steepness and inverse_range * steepness > -tolerance:
                host.inverse_range = max(inverse_range, 0.0)
                cameras[slot, 1] = camera
