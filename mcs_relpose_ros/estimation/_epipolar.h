/* The vector loops over one camera pairing's rays, four at a time.
 *
 * Both rays are turned into a frame whose z axis is the pairing's translation: g from view 1, h from view 2. With
 * m = g x h and N = gx^2 + gy^2 + hx^2 + hy^2, the Sampson error on the sphere is mz / sqrt(N). The depths along the
 * two rays have the signs of (m x h)z and (m x g)z, and a negative one adds the distance to the point at infinity. */
#ifndef MCS_EPIPOLAR_H
#define MCS_EPIPOLAR_H

#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__)
#define DISPATCHED __attribute__((target_clones("fma", "default"), unused))
#else
#define DISPATCHED __attribute__((unused))
#endif

enum { LANES = 4 };
typedef double doubles __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t masks __attribute__((vector_size(8 * LANES)));

#define LOAD(array) (*(doubles *)(array))
#define WHERE(condition, v) ((doubles)((masks)(condition) & (masks)(v)))
#define ALONG(v, ray) ((v)[0] * LOAD(ray[0]) + (v)[1] * LOAD(ray[1]) + (v)[2] * LOAD(ray[2]))
#define SUM(v) ((v[0] + v[1]) + (v[2] + v[3]))

typedef struct {
    double ray[2][3][LANES];
    double gain[LANES];   /* squared pixels per squared radian */
    double weight[LANES]; /* 0 for padding and for rejected ACs */
} Block;

typedef struct {
    double turn[2][9]; /* from each view's axes to the pairing's frame */
} Frame;

typedef struct {
    double hessian[5][5], gradient[5]; /* for a small rotation of view 1's rays, then the translation's x and y */
    double noise[2][2];                /* what a pixel of noise alone adds to the translation's part of the hessian */
    double score;                      /* sum of (1 - error^2 / cutoff^2)^3 within the cutoff: Tukey's loss, negated */
    double support, squares, behind;   /* sums of the weights: plain, times error^2, and of points behind a camera */
} Sums;

typedef struct {
    doubles g[3], h[3], m[3], inverse, epipolar, behind, parallax;
} Rays;

static inline __attribute__((always_inline)) void turn_rays(const Block *block, const Frame *frame, Rays *r) {
    for (int i = 0; i < 3; i++) {
        r->g[i] = ALONG(frame->turn[0] + 3 * i, block->ray[0]);
        r->h[i] = ALONG(frame->turn[1] + 3 * i, block->ray[1]);
    }
    const doubles *g = r->g, *h = r->h;
    r->m[0] = g[1] * h[2] - g[2] * h[1], r->m[1] = g[2] * h[0] - g[0] * h[2], r->m[2] = g[0] * h[1] - g[1] * h[0];
    r->inverse = 1 / (g[0] * g[0] + g[1] * g[1] + h[0] * h[0] + h[1] * h[1] + 1e-8);
    const doubles first = h[1] * r->m[0] - h[0] * r->m[1], second = g[1] * r->m[0] - g[0] * r->m[1];
    const doubles to_pixels = r->inverse * LOAD(block->gain);
    r->epipolar = r->m[2] * r->m[2] * to_pixels;
    r->behind = 0.5 * (WHERE(first < 0, first * first) + WHERE(second < 0, second * second)) * to_pixels;
    r->parallax = (first + second) * r->inverse;
}

/* Normal equations under Tukey's weights. `sided` is 1 to count the distance behind the cameras as error, else 0. */
DISPATCHED static void accumulate(const Block *blocks, int count, const Frame *frame, double cutoff, double sided,
                                  Sums *out) {
    enum { BATCH = 16 };
    doubles products[21] = {{0}}, noise[3] = {{0}}, score = {0}, support = {0}, behind = {0};
    const double scale = 1 / (cutoff * cutoff);
    for (; count > 0; blocks += BATCH, count -= BATCH) {
        /* Three short loops rather than a long one, so that the processor overlaps their iterations. */
        const int size = count < BATCH ? count : BATCH;
        Rays rays[BATCH];
        doubles rows[BATCH][6], weights[BATCH];
        for (int b = 0; b < size; b++) turn_rays(blocks + b, frame, rays + b);
        for (int b = 0; b < size; b++) {
            const Rays *r = rays + b;
            const doubles *g = r->g, *h = r->h, *m = r->m;
            const doubles slack = 1 - scale * (r->epipolar + sided * r->behind);
            const doubles weight = WHERE(slack > 0, slack * slack * LOAD(blocks[b].weight));
            const doubles spread = 4 * weight * r->inverse * r->inverse;
            score += weight * slack, support += weight, behind += WHERE(r->parallax < 0, weight);
            noise[0] += spread * g[1] * h[1], noise[1] -= spread * g[0] * h[1], noise[2] += spread * g[0] * h[0];
            weights[b] = weight * r->inverse * LOAD(blocks[b].gain);
            /* The Jacobian, then the error. The terms in k differentiate the denominator. */
            const doubles k = m[2] * r->inverse, kg = k * g[2], kh = k * h[2];
            doubles *row = rows[b];
            row[0] = g[2] * h[0] + kg * g[1], row[1] = g[2] * h[1] - kg * g[0], row[2] = -(g[0] * h[0] + g[1] * h[1]);
            row[3] = m[0] + kg * g[0] + kh * h[0], row[4] = m[1] + kg * g[1] + kh * h[1], row[5] = m[2];
        }
        for (int b = 0; b < size; b++)
            _Pragma("GCC unroll 6") for (int i = 0; i < 6; i++) {
                const doubles weighted = weights[b] * rows[b][i];
                _Pragma("GCC unroll 6") for (int j = 0; j <= i; j++)
                    products[i * (i + 1) / 2 + j] += weighted * rows[b][j];
            }
    }
    for (int i = 0; i < 5; i++) {
        out->gradient[i] = SUM(products[15 + i]);
        for (int j = 0; j <= i; j++) out->hessian[i][j] = out->hessian[j][i] = SUM(products[i * (i + 1) / 2 + j]);
    }
    for (int i = 0; i < 2; i++)
        for (int j = 0; j < 2; j++) out->noise[i][j] = SUM(noise[i + j]);
    out->score = SUM(score), out->support = SUM(support), out->squares = SUM(products[20]), out->behind = SUM(behind);
}

/* Each AC's squared error in pixels, and its parallax: the length of the translation over the point's distance. */
DISPATCHED static void measure(const Block *blocks, int count, const Frame *frame, double sided, double *errors,
                               double *parallaxes) {
    for (int i = 0; i < count; i++) {
        Rays r;
        turn_rays(blocks + i, frame, &r);
        LOAD(errors + LANES * i) = r.epipolar + sided * r.behind;
        LOAD(parallaxes + LANES * i) = r.parallax;
    }
}

/* How many ACs lie at about the same place of one AC's patch in both views. `duals` (2x2x3) give those places. */
DISPATCHED static int count_agreeing(const Block *blocks, int count, const double *duals, double tolerance) {
    masks votes = {0};
    for (const Block *block = blocks; block < blocks + count; block++) {
        doubles apart = {0}, away = {0};
        for (int k = 0; k < 2; k++) {
            const doubles first = ALONG(duals + 3 * k, block->ray[0]), second = ALONG(duals + 6 + 3 * k, block->ray[1]);
            apart += (first - second) * (first - second), away += first * first + second * second;
        }
        votes -= (masks)(apart < 0.5 * tolerance * tolerance * away);
    }
    return (int)SUM(votes);
}

#endif
