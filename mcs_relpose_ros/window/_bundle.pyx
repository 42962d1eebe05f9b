"""All sightings as one factor, with the landmarks eliminated.

With a landmark's block factored as L L', its coupling B to the other states and its gradient g, the three rows of
L^-1 [B g] are all that the Schur complement and the back-substitution need.
"""

from libc.math cimport NAN, fabs, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk

import numpy as np

from mcs_relpose_ros.geometry._vectors cimport cross, dot
from mcs_relpose_ros.window._records cimport data
from mcs_relpose_ros.window._sighting cimport (
    AT_MOUNT, AT_READOUT, AT_SHIFT, AT_SWEEP, AT_ZOOM, Residual, evaluate, expose_row, jacobian_row)

cdef double BEHIND = 1e6  # what a landmark behind its sighting costs, as a squared error over the loss's


cdef class Bundle(Factor):
    """Works in place on a State's arrays, on the frames and landmarks of the last `select`.

    `noise` is the sightings' error in their own standard deviations, and `loss` the Cauchy loss's width in units of
    that. An inverse range that is known less well than `spread` times the `typical` one is drawn to that, and the
    others stay unbiased. None goes further than `beyond` past infinity, noise aside.
    """

    def __init__(self, state):
        super().__init__(())
        cdef int rows = len(state.motions)
        self.state, self.slots, self.camera_count = state, len(state.landmarks), len(state.mounts)
        self.values = <double*>data(state.values, sizeof(double), 1)
        self.motions = <Motion*>data(state.motions, sizeof(Motion), rows)
        self.mounts = <Mount*>data(state.mounts, sizeof(Mount), self.camera_count)
        self.landmarks = <Landmark*>data(state.landmarks, sizeof(Landmark), self.slots)
        self.cameras = <int*>data(state.cameras, sizeof(int), 2 * rows * self.slots)
        self.sightings = <Sighting*>data(state.sightings, sizeof(Sighting), 2 * rows * self.slots)
        self.memory = (np.empty(self.slots * sizeof(Eliminated), np.uint8),
                       np.empty(MAX_ROWS_IN_USE * self.camera_count * sizeof(View), np.uint8))
        self.parts, self.views = <Eliminated*>data(self.memory[0], 1, 1), <View*>data(self.memory[1], 1, 1)
        self.coupling = np.empty(1)
        self.noise, self.loss, self.typical, self.spread = 1, 2, 1, 3

    def select(self, rows, int focus=-1, bint leaving=False, const Py_ssize_t[::1] slots=None):
        """Use the frames in `rows`, and the landmarks in `slots` or else those that are sighted twice.

        With a `focus` row, those that it sights. If it is `leaving`, the factor is only what that row's sightings add
        to the others'.
        """
        cdef int k, slot, sighted, limit = len(self.state.motions)
        cdef const int* pair
        ordered = [row for row in rows if row != focus] + ([focus] if focus >= 0 else [])
        if len(ordered) > MAX_ROWS_IN_USE or not all([0 <= row < limit for row in ordered]):
            raise ValueError(f"expected at most {<int>MAX_ROWS_IN_USE} of the state's rows")
        self.row_count, self.leaving, self.selected = len(ordered), leaving, 0
        for k in range(self.row_count):
            self.rows[k] = ordered[k]
        if slots is not None:
            for k in range(min(slots.shape[0], self.slots)):
                if not 0 <= slots[k] < self.slots:
                    raise IndexError("no such slot")
                self.parts[k].slot, self.selected = slots[k], k + 1
            return
        for slot in range(self.slots):
            if focus >= 0:
                pair = self.cameras + 2 * (focus * self.slots + slot)
                if pair[0] < 0 and pair[1] < 0:
                    continue
            sighted = 0
            for k in range(self.row_count):
                pair = self.cameras + 2 * (self.rows[k] * self.slots + slot)
                sighted += (pair[0] >= 0) + (pair[1] >= 0)
            if sighted > 1:
                self.parts[self.selected].slot = slot
                self.selected += 1

    cdef int reserve(self, int size) except -1:
        cdef Py_ssize_t needed = 3 * (1 + self.leaving) * self.selected * (size + 1)
        if self.coupling.shape[0] < needed:
            self.coupling = np.empty(2 * needed)
        return 0

    cdef void prepare(self, System* system) noexcept nogil:
        """Find each view's columns, and the `span` of the system's that they reach."""
        cdef View* view
        cdef Motion* motion
        cdef Mount* mount
        cdef int k, camera, i
        if system:
            self.span = 0
        for k in range(self.row_count):
            for camera in range(self.camera_count):
                view = &self.views[k * self.camera_count + camera]
                motion, mount = &self.motions[self.rows[k]], &self.mounts[camera]
                view.exposure.delay, view.used = NAN, 0
                if not system:
                    continue
                assign(view.columns, system.columns[&motion.pose[0] - self.values], 6)
                assign(&view.columns[AT_SWEEP], system.columns[&motion.sweep[0] - self.values], 6)
                assign(&view.columns[AT_MOUNT], system.columns[&mount.rotation[0] - self.values], 3)
                view.columns[AT_ZOOM] = system.columns[&mount.zoom - self.values]
                view.columns[AT_SHIFT] = system.columns[&mount.shift - self.values]
                view.columns[AT_READOUT] = system.columns[&mount.readout - self.values]
                view.packed = view.columns[AT_SWEEP] >= 0
                for i in range(AT_MOUNT, AT_SWEEP):
                    view.packed &= view.columns[i] < 0
                if view.packed:
                    assign(&view.columns[AT_MOUNT], view.columns[AT_SWEEP], 6)
                    assign(&view.columns[AT_SWEEP], -1, 6)
                for i in range(COLUMNS):
                    if view.columns[i] >= 0:
                        view.used = AT_MOUNT if i < AT_MOUNT else AT_SWEEP if i < AT_SWEEP else COLUMNS
                        self.span = max(self.span, view.columns[i] + 1)
                memset(view.normal, 0, view.used * view.used * sizeof(double))
                memset(view.gradient, 0, sizeof(view.gradient))

    cdef double add(self, const double* values, System* system) noexcept nogil:
        cdef Eliminated* part
        cdef Landmark* landmark
        cdef View* view
        cdef double[9] block  # the lower triangle, then the gradient
        cdef double* coupling = NULL
        cdef double cost = 0
        cdef int n, i, j, last = self.row_count - 1
        self.prepare(system)
        cdef Py_ssize_t stride = 3 * (self.span + 1), kept = stride * self.selected
        for n in range(self.selected):
            part = &self.parts[n]
            landmark = &self.landmarks[part.slot]
            if not system:
                cost += self.gather(part, 0, last + 1, NULL, NULL, False)
            else:
                coupling = &self.coupling[n * stride]
                tangent_basis(landmark.direction, part.basis)
                memset(block, 0, sizeof(block))
                memset(coupling, 0, stride * sizeof(double))
                cost += self.gather(part, 0, last, block, coupling, not self.leaving)
                if self.leaving:
                    memcpy(coupling + kept, coupling, stride * sizeof(double))
                    self.eliminate(part, block, coupling + kept)
                cost += self.gather(part, last, last + 1, block, coupling, True)
                self.eliminate(part, block, coupling)
            cost += part.pull * (landmark.inverse_range - self.typical) ** 2
        if not system or not self.span or not self.selected:
            return cost
        self.complement(&self.coupling[0], -1, system)
        if self.leaving:
            self.complement(&self.coupling[kept], 1, system)
        for n in range(self.row_count * self.camera_count):
            view = &self.views[n]
            for i in range(view.used):
                if view.columns[i] >= 0:
                    system.gradient[view.columns[i]] += view.gradient[i]
                    for j in range(view.used):
                        if 0 <= view.columns[j] <= view.columns[i]:
                            system.normal[view.columns[i] * system.size + view.columns[j]] += (
                                view.normal[i * view.used + j])
        return cost

    cdef double gather(self, Eliminated* part, int begin, int end, double* block, double* coupling,
                       bint direct) noexcept nogil:
        """The cost of a landmark's sightings in some frames. Adds them to its block and coupling, unless NULL.

        With `direct` they also enter the normal equations of their views.
        """
        cdef Landmark* landmark = &self.landmarks[part.slot]
        cdef Residual residual
        cdef const Sighting* seen
        cdef View* view
        cdef double[2][3] point
        cdef double[2][COLUMNS] row
        cdef double unit = 1 / (self.noise * self.noise), scale = unit / (self.loss * self.loss)
        cdef double product = 1, growth, w, a, b
        cdef int frame, side, at, camera, i, j, k, line = self.span + 1
        for frame in range(begin, end):
            for side in range(2):
                at = 2 * (self.rows[frame] * self.slots + part.slot) + side
                camera = self.cameras[at]
                if camera < 0:
                    continue
                seen, view = &self.sightings[at], &self.views[frame * self.camera_count + camera]
                expose_row(&self.motions[self.rows[frame]], &self.mounts[camera], seen, &view.exposure)
                if not evaluate(landmark, landmark.inverse_range, &view.exposure, seen, &residual):
                    product *= BEHIND
                    continue
                growth = 1 + scale * (residual.value[0] * residual.value[0] + residual.value[1] * residual.value[1])
                product *= growth
                if not block:
                    continue
                w = landmark.credit * unit / growth
                for k in range(2):
                    point[k][0] = dot(&residual.by_ray[3 * k], part.basis[0])
                    point[k][1] = dot(&residual.by_ray[3 * k], part.basis[1])
                    point[k][2] = dot(&residual.by_ray[3 * k], residual.offset)
                for i in range(3):
                    a, b = w * point[0][i], w * point[1][i]
                    block[6 + i] += a * residual.value[0] + b * residual.value[1]
                    for j in range(i + 1):
                        block[i * (i + 1) // 2 + j] += a * point[0][j] + b * point[1][j]
                if not view.used:
                    continue
                for k in range(2):
                    jacobian_row(&residual, k, landmark.inverse_range, &view.exposure, seen,
                                 COLUMNS if view.packed else view.used, row[k])
                    if view.packed:
                        memcpy(&row[k][AT_MOUNT], &row[k][AT_SWEEP], 6 * sizeof(double))
                for i in range(view.used):
                    if view.columns[i] >= 0:
                        a, b = w * row[0][i], w * row[1][i]
                        for j in range(3):
                            coupling[j * line + view.columns[i]] += a * point[0][j] + b * point[1][j]
                # A constant size lets the compiler unroll and vectorise.
                if direct and view.used == AT_MOUNT:
                    add_rows(view, row[0], row[1], residual.value, w, AT_MOUNT)
                elif direct and view.used == AT_SWEEP:
                    add_rows(view, row[0], row[1], residual.value, w, AT_SWEEP)
                elif direct:
                    add_rows(view, row[0], row[1], residual.value, w, COLUMNS)
        return landmark.credit * self.loss * self.loss * log(min(product, 1e300)) if product != 1 else 0

    cdef void eliminate(self, Eliminated* part, const double* block, double* coupling) noexcept nogil:
        """Factor the block, and turn the rows of [B g] into those of L^-1 [B g]."""
        cdef double* L = part.factor
        cdef double* first = coupling
        cdef double* second = first + self.span + 1
        cdef double* third = second + self.span + 1
        cdef double floor = 1 / (self.spread * self.typical) ** 2, rest
        cdef int i
        L[0] = 1 / sqrt(block[0] * (1 + 1e-12) + 1e-6)
        L[1], L[3] = block[1] * L[0], block[3] * L[0]
        L[2] = 1 / sqrt(max(block[2] * (1 + 1e-12) - L[1] * L[1], 0.0) + 1e-6)
        L[4] = (block[4] - L[1] * L[3]) * L[2]
        rest = block[5] - L[3] * L[3] - L[4] * L[4]
        L[5], part.pull = 1 / sqrt(max(rest, floor)), max(floor - rest, 0.0)
        first[self.span], second[self.span] = block[6], block[7]
        third[self.span] = block[8] + part.pull * (self.landmarks[part.slot].inverse_range - self.typical)
        cdef double l0 = L[0], l1 = L[1], l2 = L[2], l3 = L[3], l4 = L[4], l5 = L[5]
        for i in range(self.span + 1):
            first[i] *= l0
            second[i] = (second[i] - l1 * first[i]) * l2
            third[i] = (third[i] - l3 * first[i] - l4 * second[i]) * l5

    cdef void complement(self, const double* coupling, double sign, System* system) noexcept nogil:
        cdef int size = self.span, line = size + 1, count = 3 * self.selected, n, i
        cdef double one = 1, pull
        dsyrk("U", "N", &size, &count, &sign, <double*>coupling, &line, &one, system.normal, &system.size)
        for n in range(count):
            pull = sign * coupling[n * line + size]
            for i in range(size):
                system.gradient[i] += pull * coupling[n * line + i]

    cdef void follow(self, const double* step) noexcept nogil:
        """Find each landmark's step, given that of the other states since the last linearisation."""
        cdef Eliminated* part
        cdef Landmark* landmark
        cdef const double* line
        cdef double* change
        cdef double total
        cdef int n, k, i
        for n in range(self.selected):
            part = &self.parts[n]
            landmark, change = &self.landmarks[part.slot], part.step
            for k in range(3):
                line = &self.coupling[(3 * n + k) * (self.span + 1)]
                total = line[self.span]
                for i in range(self.span):
                    total += line[i] * step[i]
                change[k] = -total
            # Noise may carry a far landmark a little beyond infinity; forbidding that would bias it.
            change[2] = max(change[2] * part.factor[5],
                            -landmark.inverse_range - min(2 * part.factor[5], 0.01) - self.beyond)
            change[1] = (change[1] - part.factor[4] * change[2]) * part.factor[2]
            change[0] = (change[0] - part.factor[1] * change[1] - part.factor[3] * change[2]) * part.factor[0]
            memcpy(part.direction, landmark.direction, sizeof(part.direction))
            part.inverse_range, landmark.variance = landmark.inverse_range, part.factor[5] * part.factor[5]

    cdef void move(self, double share) noexcept nogil:
        """Put the landmarks this share of their steps from where they were."""
        cdef Eliminated* part
        cdef Landmark* landmark
        cdef double scale
        cdef int n, i
        for n in range(self.selected):
            part = &self.parts[n]
            landmark = &self.landmarks[part.slot]
            for i in range(3):
                landmark.direction[i] = part.direction[i] + share * (part.step[0] * part.basis[0][i]
                                                                     + part.step[1] * part.basis[1][i])
            scale = 1 / sqrt(dot(landmark.direction, landmark.direction))
            for i in range(3):
                landmark.direction[i] *= scale
            landmark.inverse_range = (part.inverse_range + share * part.step[2]) * scale

    def survey(self, int row):
        """Write the inverse range of each of a row's sightings. Returns their residuals, NaN where there is none."""
        if not 0 <= row < len(self.state.motions):
            raise IndexError("no such row")
        residuals = np.empty((self.slots, 2, 2))
        cdef double* out = <double*>data(residuals, sizeof(double), 1)
        cdef Residual residual
        cdef Landmark* landmark
        cdef Sighting* seen
        cdef Exposure* exposure
        cdef int n, camera
        for camera in range(self.camera_count):
            self.views[camera].exposure.delay = NAN
        for n in range(2 * self.slots):
            camera = self.cameras[2 * row * self.slots + n]
            out[2 * n] = out[2 * n + 1] = NAN
            if camera >= 0:
                landmark, seen = &self.landmarks[n // 2], &self.sightings[2 * row * self.slots + n]
                exposure = &self.views[camera].exposure
                expose_row(&self.motions[row], &self.mounts[camera], seen, exposure)
                evaluate(landmark, landmark.inverse_range, exposure, seen, &residual)
                seen.inverse_range = max(landmark.inverse_range, 0.0) / residual.length
                out[2 * n], out[2 * n + 1] = residual.value[0], residual.value[1]
        return residuals


cdef inline void assign(int* columns, int first, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        columns[i] = first + i if first >= 0 else -1


cdef inline void add_rows(View* view, const double* first, const double* second, const double* residual, double w,
                          int size) noexcept nogil:
    cdef double a, b
    cdef int i, j
    for i in range(size):
        a, b = w * first[i], w * second[i]
        view.gradient[i] += a * residual[0] + b * residual[1]
        for j in range(size):
            view.normal[i * size + j] += a * first[j] + b * second[j]


cdef inline void tangent_basis(const double* direction, double[2][3] basis) noexcept nogil:
    cdef double[3] axis = [0, 0, 0]
    cdef double scale
    cdef int i
    axis[0 if fabs(direction[0]) < 0.7 else 1] = 1
    cross(direction, axis, basis[0])
    scale = 1 / sqrt(dot(basis[0], basis[0]))
    for i in range(3):
        basis[0][i] *= scale
    cross(direction, basis[0], basis[1])
