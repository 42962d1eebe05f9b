/* The renderer's per-pixel loops, written so that the compiler vectorises them. */
#pragma once

#include <math.h>
#include <stdint.h>
#include <string.h>

/* Function cloning needs glibc's indirect functions. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define CLONED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define CLONED
#endif
#define INLINE static inline __attribute__((always_inline))

enum { TILE_PIXELS = 256, LANES = 16, TEXTURE_LEVELS = 11, MAX_TAPS = 4 };

/* The rays of a square of pixels, in blocks of LANES neighbours. */
typedef struct {
    float ray[3][TILE_PIXELS];
    float lit[TILE_PIXELS]; /* 0 outside the lens's image circle */
    float step[2][3];       /* change of the ray per pixel, along x and along y */
    float axis[3], reach;   /* the cone that holds the rays, and the sine of its half angle */
} Tile;

/* A rectangle as linear forms of the unit ray d. */
typedef struct {
    float edge[4][3]; /* unit normals, positive inside; 0 faces 1 and 2 faces 3 */
    float near[3];    /* near . d = 1 / distance */
    float u[3], v[3]; /* u . d / near . d = texel coordinate */
    float offset, gain;
} Face;

typedef struct {
    float light[TILE_PIXELS];
    float open[TILE_PIXELS];    /* share of the pixel that nothing nearer has covered */
    float covered[TILE_PIXELS]; /* by the current solid */
    float distance[TILE_PIXELS];
} Canvas;

typedef struct {
    const uint32_t *texture;
    float up[3];
    float visibility;
} Surroundings;

static const float HORIZON = 205.0f, ZENITH = 150.0f;

INLINE float larger(float a, float b) { return a > b ? a : b; }
INLINE float smaller(float a, float b) { return a < b ? a : b; }
INLINE float dot(const float *a, const float *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }
INLINE float along(const float *form, const Tile *tile, int i) {
    return form[0] * tile->ray[0][i] + form[1] * tile->ray[1][i] + form[2] * tile->ray[2][i];
}
INLINE float sky(const float *up, const Tile *tile, int i) {
    return HORIZON + (ZENITH - HORIZON) * larger(along(up, tile, i), 0.0f);
}

/* The share of a pixel inside an edge that is x pixels away. Odd about one half, so that neighbours add up to one. */
INLINE float inside(float x) {
    x = smaller(larger(x, -1.0f), 1.0f);
    return 0.5f + x * (0.75f - 0.25f * x * x);
}

/* The level with 2^bits texels a side starts at 4^bits. Each entry holds a texel and its three next neighbours. */
INLINE float bilinear(const uint32_t *texture, int bits, float u, float v) {
    float left = floorf(u), top = floorf(v), a = u - left, b = v - top;
    int side = 1 << bits;
    int32_t q = texture[((side + ((int)top & (side - 1))) << bits) + ((int)left & (side - 1))];
    float q0 = q & 255, q1 = (q >> 8) & 255, q2 = (q >> 16) & 255, q3 = (q >> 24) & 255;
    float upper = q0 + a * (q1 - q0), lower = q2 + a * (q3 - q2);
    return upper + b * (lower - upper);
}

/* Filters the texture over each pixel's elliptic footprint: the pyramid level supplies the short axis and a row of
   taps the rest of the long one, so that the blur in the image is round and has the same variance everywhere. */
INLINE void sample(const Face *face, const Tile *tile, int first, const uint32_t *texture, const float *distance,
                   float *value) {
    const float *sx = tile->step[0], *sy = tile->step[1];
    const float ux = dot(face->u, sx), uy = dot(face->u, sy), vx = dot(face->v, sx), vy = dot(face->v, sy);
    const float nx = dot(face->near, sx), ny = dot(face->near, sy);
    float u[LANES], v[LANES], du[LANES], dv[LANES], major[LANES], minor[LANES], blend[LANES], ratio = 1.0f;
    int bits[LANES];
#pragma omp simd reduction(max : ratio)
    for (int k = 0; k < LANES; k++) {
        float r = distance[k];
        u[k] = along(face->u, tile, first + k) * r;
        v[k] = along(face->v, tile, first + k) * r;
        float a = (ux - u[k] * nx) * r, b = (uy - u[k] * ny) * r, c = (vx - v[k] * nx) * r, d = (vy - v[k] * ny) * r;
        float uu = a * a + b * b, vv = c * c + d * d, uv = a * c + b * d, half = 0.5f * (uu - vv);
        float gap = sqrtf(half * half + uv * uv);
        major[k] = larger(0.5f * (uu + vv) + gap, 1.0f);
        minor[k] = larger(0.5f * (uu + vv) - gap, 1.0f);
        du[k] = half > 0 ? half + gap : uv;
        dv[k] = half > 0 ? uv : gap - half;
        ratio = larger(ratio, major[k] / minor[k]);
    }
    const int taps = ratio < 1.3f ? 1 : ratio < 4.0f ? 2 : ratio < 9.0f ? 3 : MAX_TAPS;
    const float share = 1.0f / taps;
    /* A level's blur has a variance of half a squared texel, and n taps at unit spacing have (n^2 - 1) / 12. */
    const float spacing = taps > 1 ? 6.0f / (taps * taps - 1) : 0.0f;
#pragma omp simd
    for (int k = 0; k < LANES; k++) {
        float squared = larger(minor[k], major[k] * share * share);
        union { float real; int32_t whole; } size = {smaller(sqrtf(squared), 1023.0f)}, shrink;
        int level = (size.whole >> 23) - 127;
        shrink.whole = (127 - level) << 23;
        float stride = sqrtf(spacing * (major[k] - squared) / (du[k] * du[k] + dv[k] * dv[k] + 1e-9f)) * shrink.real;
        bits[k] = TEXTURE_LEVELS - level;
        blend[k] = size.real * shrink.real - 1.0f;
        du[k] *= stride;
        dv[k] *= stride;
        u[k] = u[k] * shrink.real - 0.5f * (taps - 1) * du[k];
        v[k] = v[k] * shrink.real - 0.5f * (taps - 1) * dv[k];
        value[k] = 0.0f;
    }
    for (int tap = 0; tap < taps; tap++) {
#pragma omp simd
        for (int k = 0; k < LANES; k++) {
            float x = u[k] + tap * du[k], y = v[k] + tap * dv[k];
            float fine = bilinear(texture, bits[k], x, y), coarse = bilinear(texture, bits[k] - 1, 0.5f * x, 0.5f * y);
            value[k] += share * (fine + blend[k] * (coarse - fine));
        }
    }
}

INLINE void open_canvas(Canvas *canvas, const Tile *tile) {
    memset(canvas, 0, sizeof *canvas);
    memcpy(canvas->open, tile->lit, sizeof canvas->open);
}

CLONED static void draw_face(Canvas *restrict canvas, const Tile *restrict tile, const Face *restrict face,
                             const Surroundings *restrict world) {
    const float clarity = 1.0f / world->visibility;
    float edge[4][3];
    for (int e = 0; e < 4; e++) {
        float x = dot(face->edge[e], tile->step[0]), y = dot(face->edge[e], tile->step[1]);
        float pixels = 1.0f / sqrtf(x * x + y * y + 1e-12f);
        for (int c = 0; c < 3; c++) edge[e][c] = face->edge[e][c] * pixels;
    }
    for (int first = 0; first < TILE_PIXELS; first += LANES) {
        float weight[LANES], distance[LANES], value[LANES], total = 0.0f;
#pragma omp simd reduction(+ : total)
        for (int k = 0; k < LANES; k++) {
            int i = first + k;
            float across = inside(along(edge[0], tile, i)) + inside(along(edge[1], tile, i)) - 1.0f;
            float down = inside(along(edge[2], tile, i)) + inside(along(edge[3], tile, i)) - 1.0f;
            weight[k] = smaller(larger(across, 0.0f) * larger(down, 0.0f) * canvas->open[i],
                                canvas->open[i] - canvas->covered[i]);
            total += weight[k];
        }
        if (total < 1e-3f) continue;
#pragma omp simd
        for (int k = 0; k < LANES; k++) distance[k] = 1.0f / larger(along(face->near, tile, first + k), clarity);
        sample(face, tile, first, world->texture, distance, value);
#pragma omp simd
        for (int k = 0; k < LANES; k++) {
            int i = first + k;
            /* Haze hides a solid completely before it is dropped for its distance. */
            float haze = distance[k] * clarity, surface = face->offset + face->gain * value[k];
            canvas->light[i] += weight[k] * (surface + haze * (sky(world->up, tile, i) - surface));
            canvas->distance[i] += weight[k] * distance[k];
            canvas->covered[i] += weight[k];
        }
    }
}

/* Ends a solid. Returns whether anything behind it can still be seen. */
CLONED static int close_solid(Canvas *canvas) {
    float most = 0.0f;
#pragma omp simd reduction(max : most)
    for (int i = 0; i < TILE_PIXELS; i++) {
        canvas->open[i] -= canvas->covered[i];
        canvas->covered[i] = 0.0f;
        most = larger(most, canvas->open[i]);
    }
    return most > 1e-3f;
}

CLONED static void draw_sky(Canvas *restrict canvas, const Tile *restrict tile, const Surroundings *restrict world) {
#pragma omp simd
    for (int i = 0; i < TILE_PIXELS; i++) {
        canvas->light[i] += canvas->open[i] * sky(world->up, tile, i);
        canvas->distance[i] += canvas->open[i] * world->visibility;
    }
}

/* Gain, noise and rounding. The noise is the sum of the four bytes of a hashed counter, which is close to normal. */
CLONED static void develop_row(const float *restrict light, uint8_t *restrict row, int count, float gain, float noise,
                               uint32_t counter) {
#pragma omp simd
    for (int i = 0; i < count; i++) {
        uint32_t h = (counter + i) * 0x9E3779B1u;
        h = (h ^ (h >> 15)) * 0x85EBCA6Bu;
        h = (h ^ (h >> 13)) * 0xC2B2AE35u;
        h ^= h >> 16;
        int sum = (h & 255) + ((h >> 8) & 255) + ((h >> 16) & 255) + (h >> 24);
        float level = gain * light[i] + (sum - 510) * (noise / 147.8f) + 0.5f;
        row[i] = (uint8_t)(int)smaller(larger(level, 0.0f), 255.0f);
    }
}
