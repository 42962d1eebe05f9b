"""Bundle adjustment's normal equations with the landmarks eliminated.

With a landmark's 3x3 block factored as L L', its coupling B to the poses and its gradient g, the rows of L^-1 [B g]
are all that the Schur complement and the back-substitution need.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memset

import numpy as np

from mcs_relpose_ros.estimation._window cimport Landmark, Residual, evaluate, move_pose, pose_row
from mcs_relpose_ros.geometry._vectors cimport cross, dot

cdef enum:
    MAX_FRAMES = 10

cdef struct Eliminated:
    double basis[2][3]  # in which the direction changes
    double factor[6]    # L by rows, with the diagonal inverted
    double gradient[3]
    double coupling[3][6 * MAX_FRAMES]
    int begin, end      # the columns in use


cdef inline void forward(const double* factor, double* a, double* b, double* c) noexcept nogil:
    a[0] *= factor[0]
    b[0] = (b[0] - factor[1] * a[0]) * factor[2]
    c[0] = (c[0] - factor[3] * a[0] - factor[4] * b[0]) * factor[5]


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


cdef class Bundle:
    """Works in place on the window's arrays. Row `rows[k]` of `cameras` and `weights` belongs to pose k."""

    cdef double[:, :, ::1] poses
    cdef double[:, ::1] landmarks
    cdef const double[:, ::1] centres
    cdef const Py_ssize_t[::1] rows
    cdef int[:, :, ::1] cameras
    cdef double[:, :, :, ::1] weights
    cdef unsigned char[:, ::1] scratch

    def __init__(self, poses, landmarks, centres, rows, cameras, weights):
        if len(poses) > MAX_FRAMES:
            raise ValueError(f"a window holds at most {MAX_FRAMES} frames")
        self.poses, self.landmarks, self.centres = poses, landmarks, centres
        self.rows, self.cameras, self.weights = rows, cameras, weights
        self.scratch = np.empty((len(landmarks), sizeof(Eliminated)), np.uint8)

    def observe(self, int frame, const int[:, ::1] cameras, const double[:, :, :] weights):
        """Set a frame's sightings."""
        cdef Py_ssize_t slot, side, k, row = self.rows[frame]
        for slot in range(cameras.shape[0]):
            for side in range(2):
                self.cameras[row, slot, side] = cameras[slot, side]
                if cameras[slot, side] >= 0:
                    for k in range(6):
                        self.weights[row, slot, side, k] = weights[slot, side, k]

    def reduce(self, const Py_ssize_t[::1] slots, int first_seen, int first_free, int count, double width,
               double typical, double floor):
        """Return the normal matrix and the gradient of poses `first_free` to `count`, for the given landmarks.

        Sightings count from pose `first_seen` on, under a Cauchy loss of `width`. A prior draws the inverse ranges
        that have less information than `floor` to `typical`, and leaves the others unbiased.
        """
        cdef int size = 6 * (count - first_free), i, j
        arrays = np.zeros((size, size)), np.zeros(size)
        cdef double[:, ::1] normal = arrays[0]
        cdef double[::1] gradient = arrays[1]
        cdef Py_ssize_t n
        with nogil:
            for n in range(slots.shape[0]):
                self.eliminate(slots[n], <Eliminated*>&self.scratch[n, 0], first_seen, first_free, count, width * width,
                               typical, floor, &normal[0, 0] if size else NULL, &gradient[0] if size else NULL)
            for i in range(size):
                for j in range(i):
                    normal[j, i] = normal[i, j]
        return arrays

    cdef void eliminate(self, Py_ssize_t slot, Eliminated* out, int first_seen, int first_free, int count,
                        double width2, double typical, double floor, double* normal, double* gradient) noexcept nogil:
        cdef Landmark* landmark = <Landmark*>&self.landmarks[slot, 0]
        cdef Residual residual
        cdef double[6] block = [0, 0, 0, 0, 0, 0]
        cdef double point[3]
        cdef double row[6]
        cdef double* factor = out.factor
        cdef double* line
        cdef double w, a, b, c
        cdef int size = 6 * (count - first_free), frame, side, camera, i, j, k, at
        tangent_basis(landmark.direction, out.basis)
        memset(out.gradient, 0, sizeof(out.gradient))
        for k in range(3):
            memset(out.coupling[k], 0, size * sizeof(double))
        out.begin, out.end = size, 0
        for frame in range(first_seen, count):
            for side in range(2):
                camera = self.cameras[self.rows[frame], slot, side]
                if camera < 0 or not evaluate(landmark, landmark.inverse_range, &self.poses[frame, 0, 0],
                                              &self.centres[camera, 0], &self.weights[self.rows[frame], slot, side, 0],
                                              &residual):
                    continue
                w = width2 / (width2 + residual.value[0] * residual.value[0] + residual.value[1] * residual.value[1])
                at = 6 * (frame - first_free)
                for k in range(2):
                    point[0] = dot(residual.by_point[k], out.basis[0])
                    point[1] = dot(residual.by_point[k], out.basis[1])
                    point[2] = dot(residual.by_point[k], residual.offset)
                    for i in range(3):
                        out.gradient[i] += w * point[i] * residual.value[k]
                        for j in range(i + 1):
                            block[i * (i + 1) // 2 + j] += w * point[i] * point[j]
                    if at < 0:
                        continue
                    pose_row(&residual, k, landmark.inverse_range, row)
                    for i in range(6):
                        a = w * row[i]
                        gradient[at + i] += a * residual.value[k]
                        for j in range(3):
                            out.coupling[j][at + i] += a * point[j]
                        for j in range(6):
                            normal[(at + i) * size + at + j] += a * row[j]
                    out.begin, out.end = min(out.begin, at), at + 6
        factor[0] = 1 / sqrt(block[0] * (1 + 1e-12) + 1e-6)
        factor[1], factor[3] = block[1] * factor[0], block[3] * factor[0]
        factor[2] = 1 / sqrt(max(block[2] * (1 + 1e-12) - factor[1] * factor[1], 0.0) + 1e-6)
        factor[4] = (block[4] - factor[1] * factor[3]) * factor[2]
        a = block[5] - factor[3] * factor[3] - factor[4] * factor[4]
        if a < floor:
            out.gradient[2] += (floor - a) * (landmark.inverse_range - typical)
        factor[5] = 1 / sqrt(max(a, floor))
        forward(factor, &out.gradient[0], &out.gradient[1], &out.gradient[2])
        for i in range(out.begin, out.end):
            forward(factor, &out.coupling[0][i], &out.coupling[1][i], &out.coupling[2][i])
        for i in range(out.begin, out.end):
            a, b, c, line = out.coupling[0][i], out.coupling[1][i], out.coupling[2][i], normal + i * size
            gradient[i] -= a * out.gradient[0] + b * out.gradient[1] + c * out.gradient[2]
            for j in range(out.begin, i + 1):
                line[j] -= a * out.coupling[0][j] + b * out.coupling[1][j] + c * out.coupling[2][j]

    def update(self, const Py_ssize_t[::1] slots, int first_free, const double[::1] step):
        """Apply a step of the poses, and what follows from it for the landmarks of the last `reduce`."""
        cdef Eliminated* part
        cdef Landmark* landmark
        cdef double change[3]
        cdef double scale
        cdef Py_ssize_t n
        cdef int i, k
        with nogil:
            for k in range(step.shape[0] // 6):
                move_pose(&self.poses[first_free + k, 0, 0], &step[6 * k])
            for n in range(slots.shape[0]):
                part, landmark = <Eliminated*>&self.scratch[n, 0], <Landmark*>&self.landmarks[slots[n], 0]
                for k in range(3):
                    change[k] = -part.gradient[k]
                    for i in range(part.begin, part.end):
                        change[k] -= part.coupling[k][i] * step[i]
                change[2] *= part.factor[5]
                # Noise may carry a far landmark a little beyond infinity; forbidding that would bias it.
                change[2] = max(change[2], -landmark.inverse_range - min(2 * part.factor[5], 0.01))
                change[1] = (change[1] - part.factor[4] * change[2]) * part.factor[2]
                change[0] = (change[0] - part.factor[1] * change[1] - part.factor[3] * change[2]) * part.factor[0]
                for i in range(3):
                    landmark.direction[i] += change[0] * part.basis[0][i] + change[1] * part.basis[1][i]
                scale = 1 / sqrt(dot(landmark.direction, landmark.direction))
                for i in range(3):
                    landmark.direction[i] *= scale
                landmark.inverse_range = (landmark.inverse_range + change[2]) * scale
                landmark.variance = part.factor[5] * part.factor[5]

    def survey(self, int frame, double[:, :] inverse_ranges, double[:, :, ::1] residuals):
        """Write each of a frame's sightings' inverse range and residual, and return how far the residuals changed."""
        changes = np.empty(2 * residuals.shape[0])
        cdef double[::1] change = changes
        cdef double* stored
        cdef Residual residual
        cdef Landmark* landmark
        cdef Py_ssize_t slot, side, row = self.rows[frame], count = 0
        for slot in range(residuals.shape[0]):
            for side in range(2):
                if self.cameras[row, slot, side] >= 0:
                    landmark = <Landmark*>&self.landmarks[slot, 0]
                    evaluate(landmark, landmark.inverse_range, &self.poses[frame, 0, 0],
                             &self.centres[self.cameras[row, slot, side], 0], &self.weights[row, slot, side, 0],
                             &residual)
                    inverse_ranges[slot, side] = max(landmark.inverse_range, 0.0) / residual.length
                    stored = &residuals[slot, side, 0]
                    change[count] = sqrt((residual.value[0] - stored[0]) ** 2 + (residual.value[1] - stored[1]) ** 2)
                    stored[0], stored[1] = residual.value[0], residual.value[1]
                    count += 1
        return changes[:count]
