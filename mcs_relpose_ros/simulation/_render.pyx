"""Casts each tile's rays at the solids from near to far, so that edges are blended by their exact coverage."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcpy

cdef extern from "_shading.h" nogil:
    ctypedef struct Tile:
        float axis[3]
        float reach

    ctypedef struct Face:
        float edge[4][3]
        float near[3]
        float u[3]
        float v[3]
        float offset, gain

    ctypedef struct Canvas:
        float light[256]
        float distance[256]

    ctypedef struct Surroundings:
        const uint32_t* texture
        float up[3]
        float visibility

    float dot(const float* a, const float* b)
    void open_canvas(Canvas* canvas, const Tile* tile)
    void draw_face(Canvas* canvas, const Tile* tile, const Face* face, const Surroundings* world)
    int close_solid(Canvas* canvas)
    void draw_sky(Canvas* canvas, const Tile* tile, const Surroundings* world)
    void develop_row(const float* light, uint8_t* row, int count, float gain, float noise, uint32_t counter)

cdef enum:
    SIDE = 16
    BLOCK = 4


cdef inline void cross(const double* a, const double* b, double* out) noexcept nogil:
    out[0], out[1], out[2] = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


cdef bint view_face(const double* frame, const double* paint, Face* face) noexcept nogil:
    """`frame` is a rectangle's two sides and its corner in camera axes. False if it faces away."""
    cdef double s[3]
    cdef double t[3]
    cdef double near[3]
    cdef double volume, length
    cdef int e, c
    # The rows of the inverse of [side, side, corner] take a ray to (s, t, 1) / distance.
    cross(frame, frame + 3, near)
    volume = near[0] * frame[6] + near[1] * frame[7] + near[2] * frame[8]
    if volume > -1e-9:
        return False
    cross(frame + 3, frame + 6, s)
    cross(frame + 6, frame, t)
    for c in range(3):
        s[c], t[c], near[c] = s[c] / volume, t[c] / volume, near[c] / volume
        face.near[c] = near[c]
        face.edge[0][c], face.edge[1][c] = s[c], near[c] - s[c]
        face.edge[2][c], face.edge[3][c] = t[c], near[c] - t[c]
        face.u[c] = paint[0] * s[c] + paint[1] * t[c] + paint[2] * near[c]
        face.v[c] = paint[3] * s[c] + paint[4] * t[c] + paint[5] * near[c]
    for e in range(4):
        length = sqrt(dot(face.edge[e], face.edge[e]))
        for c in range(3):
            face.edge[e][c] /= length
    face.offset, face.gain = paint[6], paint[7]
    return True


cdef inline bint touches(const Face* face, const float* axis, float reach) noexcept nogil:
    cdef int e
    for e in range(4):
        if dot(&face.edge[e][0], axis) < -reach:
            return False
    return True


cdef void draw_tile(
    Canvas* canvas, const Tile* tile, const Face* faces, const int* solids, const int* chosen, int count,
    const Surroundings* world,
) noexcept nogil:
    cdef int k, solid = -1
    open_canvas(canvas, tile)
    for k in range(count):
        if touches(&faces[chosen[k]], &tile.axis[0], tile.reach):
            if solid >= 0 and solids[chosen[k]] != solid and not close_solid(canvas):
                break
            solid = solids[chosen[k]]
            draw_face(canvas, tile, &faces[chosen[k]], world)
    close_solid(canvas)
    draw_sky(canvas, tile, world)


cdef void add_blocks(const float* blocks, float* image, Py_ssize_t stride) noexcept nogil:
    cdef float row[SIDE]
    cdef Py_ssize_t y, block, x
    for y in range(SIDE):
        for block in range(BLOCK):
            x = ((y // BLOCK * BLOCK + block) * BLOCK + y % BLOCK) * BLOCK
            memcpy(&row[block * BLOCK], blocks + x, BLOCK * sizeof(float))
        for x in range(SIDE):
            image[y * stride + x] += row[x]


cdef float bounding_cone(const Tile* tiles, int count, float* axis) noexcept nogil:
    """A reach that, about the middle tile's axis, covers all the tiles."""
    cdef float reach = 0
    cdef int i
    memcpy(axis, &tiles[count // 2].axis[0], 3 * sizeof(float))
    for i in range(count):
        reach = max(reach, sqrt(max(2 - 2 * dot(axis, &tiles[i].axis[0]), 0)) + tiles[i].reach)
    return reach


def expose(
    const float[:, :, ::1] tiles,
    const double[:, :, ::1] frames,
    const double[:, ::1] paints,
    const int[::1] solids,
    const uint32_t[::1] texture,
    up,
    float visibility,
    float[:, ::1] image,
    bint distances=False,
):
    """Add the light, or else the distances, of one instant to `image`, which has whole tiles.

    Faces are in camera axes and ordered from near to far. Those of one solid do not hide each other.
    """
    if tiles.shape[2] * sizeof(float) != sizeof(Tile):
        raise ValueError("the tiles do not have the layout of _shading.h")
    if image.shape[0] != SIDE * tiles.shape[0] or image.shape[1] != SIDE * tiles.shape[1]:
        raise ValueError("the image does not have the size of the tiles")
    cdef float[:, ::1] storage = np.empty((frames.shape[0] + 1, sizeof(Face) // sizeof(float)), np.float32)
    cdef int[:, ::1] lists = np.empty((2, frames.shape[0] + 1), np.intc)
    cdef Face* faces = <Face*>&storage[0, 0]
    cdef int* owners = &lists[0, 0]
    cdef int* chosen = &lists[1, 0]
    cdef const Tile* run
    cdef Canvas canvas
    cdef Surroundings world
    cdef float axis[3]
    cdef float reach
    cdef int i, row, start, length, count, visible = 0, columns = tiles.shape[1], run_length = 8
    world.texture, world.up, world.visibility = &texture[0], up, visibility
    with nogil:
        for i in range(frames.shape[0]):
            owners[visible] = solids[i]
            visible += view_face(&frames[i, 0, 0], &paints[i, 0], &faces[visible])
        for row in range(tiles.shape[0]):
            # Most faces are ruled out for a whole run of tiles at once.
            start = 0
            while start < columns:
                run, length = <const Tile*>&tiles[row, start, 0], min(run_length, columns - start)
                reach, count = bounding_cone(run, length, axis), 0
                for i in range(visible):
                    chosen[count] = i
                    count += touches(&faces[i], axis, reach)
                for i in range(length):
                    draw_tile(&canvas, &run[i], faces, owners, chosen, count, &world)
                    add_blocks(
                        &canvas.distance[0] if distances else &canvas.light[0],
                        &image[SIDE * row, SIDE * (start + i)],
                        image.shape[1],
                    )
                start += length


def develop(const float[:, ::1] light, int width, int height, float gain, float noise, uint32_t seed):
    """The 8-bit image of the top left part of `light`."""
    if height > light.shape[0] or width > light.shape[1]:
        raise ValueError("the image is larger than the exposure")
    image = np.empty((height, width), np.uint8)
    cdef uint8_t[:, ::1] out = image
    cdef int y
    with nogil:
        for y in range(height):
            develop_row(&light[y, 0], &out[y, 0], width, gain, noise, seed + y * width)
    return image
