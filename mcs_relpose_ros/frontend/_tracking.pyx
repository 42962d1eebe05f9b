"""Find landmarks' patches again: in the next image of a camera, and across cameras along the epipolar curve.

Small shift-only patches on the pyramid find a landmark. The measurement is always the full affine alignment of the
patch cut when the landmark was born, so that errors do not add up along a track.
"""

from libc.math cimport fabs, hypot, sqrt
from libc.string cimport memcpy

from mcs_relpose_ros.frontend._alignment cimport (
    CoarseTemplate, FineTemplate, Image, align_affine, align_shift, correlate, cut_coarse, cut_fine,
    determinant, invert, multiply,
)
from mcs_relpose_ros.geometry._lens cimport Lens, load_lens, project, unproject
from mcs_relpose_ros.geometry._vectors cimport dot
from mcs_relpose_ros.window._records cimport Sighting, data

cdef extern from * nogil:
    """
    #define claim(counter, count) __atomic_fetch_add(counter, count, __ATOMIC_RELAXED)
    #define prefetch(address) __builtin_prefetch(address)
    """
    void prefetch(const void* address)
    int claim(int* counter, int count)

cdef enum:
    CHUNK = 64       # slots that a thread claims at once
    MAX_LEVELS = 8
    MAX_STEPS = 400  # along an epipolar curve
    MAX_LANES = 16   # on either side of it

cdef enum Outcome:
    FOUND
    MISSED
    SPENT  # recognised, but out of view or too deformed: another search would find the same

cdef double MIN_TRACK_SCORE = 0.8
cdef double MIN_MATCH_SCORE = 0.88
cdef double MAX_STRETCH = 2.4       # of a patch along any axis, either way
cdef double MAX_RETURN_ERROR = 1.5  # pixels, tracking back
cdef double SURE_SCORE = 0.9, SURE_DISTANCE = 1.2  # pixels from a prediction, which then needs no search or check
cdef double SWEEP_STEP = 1.3        # pixels of its level
cdef double NOISE_FLOOR = 0.08      # pixels: what calibration and curved surfaces leave of a perfect alignment
cdef double NOISE_GAIN = 0.05       # one over the number of independent residuals in a patch

TEMPLATE_BYTES = sizeof(FineTemplate)


cdef class View:
    """A camera's pyramid, with its lens and its mask at half size.

    The middle row's stamp lies `delay` seconds after the frame's.
    """

    cdef Image levels[MAX_LEVELS]
    cdef int count
    cdef Image allowed
    cdef Lens lens
    cdef double zoom
    cdef readonly double delay
    cdef readonly list pyramid
    cdef object mask

    def __init__(self, list pyramid, allowed, double delay):
        cdef int k
        self.pyramid, self.mask, self.count = pyramid, allowed, min(len(pyramid), <int>MAX_LEVELS)
        for k in range(self.count):
            self.levels[k] = image_of(pyramid[k])
        self.allowed, self.delay = image_of(allowed), delay

    def set_lens(self, lens, double zoom):
        """`lens` is as `Camera.packed`, with `zoom` already in it."""
        load_lens(&self.lens, <double*>data(lens, sizeof(double), 18))
        self.zoom = zoom


cdef Image image_of(array) except *:
    height, width = array.shape
    return Image(<unsigned char*>data(array, 1, width * height), width, height)


cdef void between(const double* source, const double* target, double* motion) noexcept nogil:
    """From two cameras' 3x4 poses in the world, the 3x4 matrix that takes the source's points to the target."""
    cdef int i, j, k
    for i in range(3):
        for j in range(4):
            motion[4 * i + j] = 0
            for k in range(3):
                motion[4 * i + j] += target[4 * k + i] * (source[4 * k + j] - (j == 3) * target[4 * k + 3])


cdef inline bint visible(View view, const double* pixel) noexcept nogil:
    cdef double x = 0.5 * pixel[0] + 0.5, y = 0.5 * pixel[1] + 0.5
    return (0 <= x < view.allowed.width and 0 <= y < view.allowed.height
            and view.allowed.data[<int>y * view.allowed.width + <int>x] != 0)


cdef inline void normalise(double* v) noexcept nogil:
    cdef double scale = 1 / sqrt(dot(v, v))
    v[0], v[1], v[2] = scale * v[0], scale * v[1], scale * v[2]


cdef bint transfer(const Sighting* old, View target, const double* motion, double inverse_range, double* pixel,
                   double* warp, double* slope, double* point) noexcept nogil:
    """Predict a patch that faces the old camera. `slope` is the pixel's derivative by the inverse range.

    `motion` is as `between` gives it, and `point` becomes a multiple of the new ray.
    """
    cdef double column[3]
    cdef double jacobian[6]
    cdef int i, k
    for i in range(3):
        point[i] = dot(motion + 4 * i, old.ray) + inverse_range * motion[4 * i + 3]
    if not project(&target.lens, point, pixel, jacobian):
        return False
    for k in range(2):
        for i in range(3):
            column[i] = dot(motion + 4 * i, &old.tangent[3 * k])
        warp[k], warp[2 + k] = dot(jacobian, column), dot(jacobian + 3, column)
        slope[k] = jacobian[3 * k] * motion[3] + jacobian[3 * k + 1] * motion[7] + jacobian[3 * k + 2] * motion[11]
    return True


cdef bint complete(Sighting* seen, View view, const FineTemplate* patch, double score, bint near=False) noexcept nogil:
    """Lift an aligned patch through the lens, and weigh it by how well it is located.

    `near` says that its ray is already right to a few pixels.
    """
    cdef double pixel[2]
    cdef double jacobian[2][3]  # d pixel / d ray
    cdef double gram[4]
    cdef double spread[4]
    cdef double transposed[4]
    cdef double* warp = seen.warp
    cdef double residual = NOISE_GAIN * max(1 / (score * score) - 1, 0.0), a, b, c
    cdef int i, k
    if not (near or unproject(&view.lens, seen.pixel, seen.ray)):
        return False
    for _ in range(1 + near):
        normalise(seen.ray)
        if not project(&view.lens, seen.ray, pixel, jacobian[0]):
            return False
        for k in range(4):
            gram[k] = dot(jacobian[k // 2], jacobian[k % 2])
        if not determinant(gram) > 1e-6:
            return False
        seen.pixel_angle = 1 / sqrt(sqrt(determinant(gram)))
        # The Jacobian's pseudo-inverse turns steps in the image into tangents of the unit sphere.
        invert(gram, gram)
        a, b = seen.pixel[0] - pixel[0], seen.pixel[1] - pixel[1]
        for i in range(3):
            seen.ray[i] += jacobian[0][i] * (gram[0] * a + gram[1] * b) + jacobian[1][i] * (gram[2] * a + gram[3] * b)
    if near and a * a + b * b > 0.25:
        return False  # it was not that near
    for k in range(4):
        spread[k] = residual * patch.normal.inverse[6 * (k // 2) + k % 2]
        transposed[k] = warp[2 * (k % 2) + k // 2]
    multiply(gram, warp, gram)
    # The pixel's covariance has the Cholesky factor [[a, 0], [b, c]].
    multiply(warp, spread, spread)
    multiply(spread, transposed, spread)
    a = sqrt(spread[0] + NOISE_FLOOR * NOISE_FLOOR)
    b = spread[1] / a
    c = sqrt(spread[3] + NOISE_FLOOR * NOISE_FLOOR - b * b)
    for i in range(3):
        for k in range(2):
            seen.tangent[3 * k + i] = jacobian[0][i] * gram[k] + jacobian[1][i] * gram[2 + k]
        seen.weight[i] = jacobian[0][i] / a
        seen.weight[3 + i] = (jacobian[1][i] - b * seen.weight[i]) / c
    seen.by_zoom[0] = (pixel[0] - view.lens.cx) / a
    seen.by_zoom[1] = (pixel[1] - view.lens.cy - b * seen.by_zoom[0]) / c
    seen.zoom, seen.delay, seen.row = view.zoom, view.delay, pixel[1] / (view.levels[0].height - 1) - 0.5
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


cdef struct Offset:  # of the patches found lately from their predictions. An error of rotation moves all alike.
    double pixel[2]
    bint steady


cdef inline void prefetch_patch(const Image* image, const double* pixel, const FineTemplate* patch) noexcept nogil:
    """Each row of a patch is another cache line, which the processor does not foresee."""
    cdef int x = <int>pixel[0], y = <int>pixel[1], k
    if 8 < x < image.width - 8:
        for k in range(max(y - 9, 0), min(y + 10, image.height)):
            prefetch(image.data + k * image.width + x - 8)
            prefetch(image.data + k * image.width + x + 8)
    for k in range(0, sizeof(FineTemplate), 64):
        prefetch(<const char*>patch + k)


cdef bint confirm_prediction(Sighting* new, View target, const FineTemplate* patch, const Offset* offset) noexcept nogil:
    cdef double x = new.pixel[0] + offset.pixel[0], y = new.pixel[1] + offset.pixel[1], score
    new.pixel[0], new.pixel[1] = x, y
    if not visible(target, new.pixel):
        return False
    score = align_affine(patch, &target.levels[0], new.pixel, new.warp, 5)
    return (score > SURE_SCORE and (new.pixel[0] - x) ** 2 + (new.pixel[1] - y) ** 2 < SURE_DISTANCE ** 2
            and visible(target, new.pixel) and plausible(new.warp) and complete(new, target, patch, score, True))


cdef bint track(const Sighting* old, View source, Sighting* new, View target, const FineTemplate* patch,
                const double* motion, bint predicted, Offset* offset) noexcept nogil:
    cdef double[2] slope, pixel
    cdef double[4] warp
    cdef double x, y
    cdef int attempt, level
    cdef Outcome outcome = MISSED
    cdef const Image* image = &target.levels[0]
    if not transfer(old, target, motion, old.inverse_range, pixel, warp, slope, new.ray):
        return False
    if predicted and not (0 < pixel[0] < image.width and 0 < pixel[1] < image.height):
        return False
    if predicted:
        prefetch_patch(image, pixel, patch)
    # Where predictions hold, only a new patch can be far off: it may be on something that moves.
    cdef bint steady = predicted and offset.steady
    new.age = old.age + 1
    for attempt in range(not steady, 2 if steady and old.age else 3):
        memcpy(new.pixel, pixel, sizeof(pixel))
        memcpy(new.warp, warp, sizeof(warp))
        if attempt == 0:
            outcome = FOUND if confirm_prediction(new, target, patch, offset) else MISSED
        else:
            # Coarse levels widen the reach, but drag a good guess along with the background.
            level = 1 if predicted == (attempt == 1) else min(source.count, target.count) - 1
            outcome = locate(old, source, new, target, patch, level, MIN_TRACK_SCORE)
        if outcome != MISSED:
            break
    if outcome == FOUND:
        x, y = new.pixel[0] - pixel[0] - offset.pixel[0], new.pixel[1] - pixel[1] - offset.pixel[1]
        if x * x + y * y < SURE_DISTANCE ** 2:
            offset.pixel[0], offset.pixel[1], offset.steady = offset.pixel[0] + 0.3 * x, offset.pixel[1] + 0.3 * y, True
        elif offset.steady:
            offset.steady = False
        else:
            offset.pixel[0], offset.pixel[1] = offset.pixel[0] + x, offset.pixel[1] + y
    return outcome == FOUND


cdef struct Table:  # of a Sightings, by 2 * slot + side
    int* cameras
    Sighting* rows
    int slots


cdef Table table_of(sightings) except *:
    cdef int slots = len(sightings.cameras)
    return Table(<int*>data(sightings.cameras, sizeof(int), 2 * slots),
                 <Sighting*>data(sightings.table, sizeof(Sighting), 2 * slots), slots)


cdef FineTemplate* patches_of(templates, int slots) except NULL:
    return <FineTemplate*>data(templates, 1, slots * sizeof(FineTemplate))


def follow(int camera, View source, View target, old_pose, new_pose, bint predicted, cursor, templates, old, new):
    """Track one camera's `old` sightings that the `new` ones lack. `predicted` says that `new_pose` is a good guess.

    `cursor` holds the first slot that no thread has claimed, so several can share the work.
    """
    cdef Table before = table_of(old), after = table_of(new)
    cdef const FineTemplate* patches = patches_of(templates, before.slots)
    cdef int* unclaimed = <int*>data(cursor, sizeof(int), 1)
    cdef int first, n, slots = min(before.slots, after.slots)
    cdef double[12] motion
    cdef Offset offset
    between(<double*>data(old_pose, sizeof(double), 12), <double*>data(new_pose, sizeof(double), 12), motion)
    with nogil:
        while True:
            first = claim(unclaimed, CHUNK)
            if first >= slots:
                break
            offset.pixel[0], offset.pixel[1], offset.steady = 0, 0, False  # lest the threads' shares matter
            for n in range(2 * first, 2 * min(first + CHUNK, slots)):
                if before.cameras[n] == camera and after.cameras[n] < 0 and track(
                        &before.rows[n], source, &after.rows[n], target, &patches[n // 2], motion, predicted, &offset):
                    after.cameras[n] = camera


def confirm(int camera, View source, View target, const Py_ssize_t[::1] entries, const double[:, ::1] pixels,
            const double[:, :, ::1] warps, templates, old, new):
    """Measure the `old` entries (2 * slot + side) near guesses of their pixels, and of their warps since then."""
    cdef Table before = table_of(old), after = table_of(new)
    cdef const FineTemplate* patches = patches_of(templates, before.slots)
    cdef Sighting* seen
    cdef Py_ssize_t k, n
    with nogil:
        for k in range(entries.shape[0]):
            n = entries[k]
            seen = &after.rows[n]
            seen.pixel[0], seen.pixel[1], seen.age = pixels[k, 0], pixels[k, 1], 0
            multiply(&warps[k, 0, 0], before.rows[n].warp, seen.warp)
            if locate(&before.rows[n], source, seen, target, &patches[n // 2], 1, MIN_TRACK_SCORE) == FOUND:
                after.cameras[n] = camera


def adopt(int camera, View view, const double[:, ::1] pixels, const Py_ssize_t[::1] slots, templates, sightings):
    """Cut the templates of new landmarks, and enter the sightings that define them."""
    cdef Table table = table_of(sightings)
    cdef FineTemplate* patches = patches_of(templates, table.slots)
    cdef Sighting* seen
    cdef Py_ssize_t n
    with nogil:
        for n in range(slots.shape[0]):
            seen = &table.rows[2 * slots[n]]
            seen.pixel[0], seen.pixel[1] = pixels[n, 0], pixels[n, 1]
            seen.warp[0], seen.warp[1], seen.warp[2], seen.warp[3] = 1, 0, 0, 1
            seen.inverse_range, seen.age = 0, 0
            if (cut_fine(&patches[slots[n]], &view.levels[0], seen.pixel, seen.warp)
                    and complete(seen, view, &patches[slots[n]], 0.99)):
                table.cameras[2 * slots[n]] = camera


def recut(list views, templates, sightings):
    """Cut each landmark's template anew from its first sighting, and state its warps in that template."""
    cdef Table table = table_of(sightings)
    cdef FineTemplate* patches = patches_of(templates, table.slots)
    cdef Sighting* seen
    cdef View view
    cdef double[4] undo
    cdef int slot, first, n
    for slot in range(table.slots):
        first = 2 * slot + (table.cameras[2 * slot] < 0)
        if table.cameras[first] < 0:
            continue
        invert(table.rows[first].warp, undo)
        for n in range(first, 2 * slot + 2):
            if table.cameras[n] >= 0:
                seen, view = &table.rows[n], <View?>views[table.cameras[n]]
                multiply(seen.warp, undo, seen.warp)
                if n == first and not cut_fine(&patches[slot], &view.levels[0], seen.pixel, seen.warp):
                    table.cameras[2 * slot] = table.cameras[2 * slot + 1] = -1
                elif not complete(seen, view, &patches[slot], 0.99):
                    table.cameras[n] = -1


cdef struct Search:   # across cameras
    double motion[12]
    double nearest    # inverse ranges
    double furthest
    double band       # radians on either side of the epipolar curve
    int level


cdef double sweep(const Sighting* host, View source, View target, const Search* search, double* found) noexcept nogil:
    """Find the band's one clearly best match: its pixel, then its inverse range. Returns how much of it is in view."""
    cdef CoarseTemplate patch
    cdef float[MAX_STEPS][2 * MAX_LANES + 1] scores
    cdef double[2] pixel, slope, place
    cdef double[3] ray
    cdef double[4] warp
    cdef double size = 1 << search.level, inverse_range = search.furthest, top = -1, rival = -1, steepness
    cdef int lanes = min(<int>(search.band / host.pixel_angle / (SWEEP_STEP * size) + 0.5), <int>MAX_LANES)
    cdef int count = 0, seen = 0, best = 0, best_lane = 0, k, lane
    found[2] = -1e9
    pixel[0], pixel[1] = host.pixel[0] / size, host.pixel[1] / size
    if not cut_coarse(&patch, &source.levels[search.level], pixel):
        return 0
    while count < MAX_STEPS and inverse_range < search.nearest:
        for lane in range(2 * lanes + 1):
            scores[count][lane] = -1
        if transfer(host, target, search.motion, inverse_range, pixel, warp, slope, ray) and visible(target, pixel):
            steepness = sqrt(slope[0] * slope[0] + slope[1] * slope[1] + 1e-12)
            for lane in range(2 * lanes + 1):
                place[0] = pixel[0] / size - (lane - lanes) * SWEEP_STEP * slope[1] / steepness
                place[1] = pixel[1] / size + (lane - lanes) * SWEEP_STEP * slope[0] / steepness
                scores[count][lane] = correlate(&patch, &target.levels[search.level], place, warp)
                if scores[count][lane] > top:
                    top, best, best_lane = scores[count][lane], count, lane
                    found[0], found[1], found[2] = place[0] * size, place[1] * size, inverse_range
            inverse_range += SWEEP_STEP * size / steepness
            seen += 1
        else:
            inverse_range += search.nearest / 24
        count += 1
    for k in range(count):
        for lane in range(2 * lanes + 1):
            if abs(k - best) > 2 or abs(lane - best_lane) > 2:
                rival = max(rival, scores[k][lane])
    if not (top > 0.6 and 1 - top < 0.8 * (1 - rival)):
        found[2] = -1e9
    return seen / <double>count


def match(int camera, View source, View target, source_pose, target_pose, double nearest, double band, int level,
          double tolerance, const Py_ssize_t[::1] slots, templates, sightings):
    """Look for landmarks in the target camera, from infinity to `nearest` baselines, and triangulate those found.

    The cameras may point `band` radians from where their poses say. Returns how many were looked for, and found.
    """
    cdef Table table = table_of(sightings)
    cdef const FineTemplate* patches = patches_of(templates, table.slots)
    cdef Sighting* host
    cdef Sighting* guest
    cdef Search search
    cdef double[3] found
    cdef double[2] pixel, slope
    cdef double inverse_range, dx, dy, steepness, allowed
    cdef int tried = 0, matched = 0
    cdef Py_ssize_t n, slot
    between(<double*>data(source_pose, sizeof(double), 12), <double*>data(target_pose, sizeof(double), 12),
            search.motion)
    cdef double baseline = hypot(hypot(search.motion[3], search.motion[7]), search.motion[11]) + 1e-9
    search.nearest, search.furthest, search.band = 1 / (nearest * baseline), -band / baseline, band
    search.level = min(level, source.count - 1, target.count - 1)
    with nogil:
        for n in range(slots.shape[0]):
            slot = slots[n]
            if table.cameras[2 * slot] < 0 or table.cameras[2 * slot + 1] >= 0:
                continue
            host, guest = &table.rows[2 * slot], &table.rows[2 * slot + 1]
            tried += sweep(host, source, target, &search, found) > 0.5
            inverse_range = found[2]
            if inverse_range < search.furthest:
                continue
            transfer(host, target, search.motion, inverse_range, pixel, guest.warp, slope, guest.ray)
            guest.pixel[0], guest.pixel[1], guest.age = found[0], found[1], 0
            if locate(host, source, guest, target, &patches[slot], max(search.level - 1, 1), MIN_MATCH_SCORE) != FOUND:
                continue
            dx, dy = guest.pixel[0] - pixel[0], guest.pixel[1] - pixel[1]
            steepness, allowed = hypot(slope[0], slope[1]) + 1e-12, tolerance + band / guest.pixel_angle
            inverse_range += (dx * slope[0] + dy * slope[1]) / (steepness * steepness)
            if fabs(dx * slope[1] - dy * slope[0]) < allowed * steepness and inverse_range * steepness > -allowed:
                host.inverse_range = max(inverse_range, 0.0)
                table.cameras[2 * slot + 1] = camera
                matched += 1
    return tried, matched
