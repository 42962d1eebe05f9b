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
typedef float singles __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
typedef float half __attribute__((vector_size(4 * LANES)));

#define LOAD(array) (*(doubles *)(array))
#define WHERE(condition, v) ((reals)((masks)(condition) & (masks)(v)))
#define ALONG(v, ray) ((v)[0] * LOAD(ray[0]) + (v)[1] * LOAD(ray[1]) + (v)[2] * LOAD(ray[2]))
#define SUM(v) ((v[0] + v[1]) + (v[2] + v[3]))

typedef struct {
    float ray[2][3][2 * LANES], gain[2 * LANES];
} Rounded;

typedef struct {
    double ray[2][3][LANES];
    double gain[LANES];   /* squared pixels per squared radian */
    double weight[LANES]; /* 0 for padding and for rejected ACs */
    Rounded rough;        /* in a pairing's first, third, ... block: this one and the next */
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

#define NAME(name) name
#define real double
#define reals doubles
#define BLOCKS 1
#define READ(field) LOAD(block->field)
#define READ_WEIGHT LOAD(block->weight)
#define TOTAL SUM
#define CAN_SIDE 1
#include "_epipolar_kernel.h"

static const double NO_WEIGHTS[LANES] = {0};
#define join_weights(a, b) ((singles){(a)[0], (a)[1], (a)[2], (a)[3], (b)[0], (b)[1], (b)[2], (b)[3]})

/* Single precision takes two blocks at a time. It is good to about 1e-7 rad, and never sided. */
#define NAME(name) name##_rough
#define real float
#define reals singles
#define BLOCKS 2
#define READ(field) (*(const singles *)block->rough.field)
#define READ_WEIGHT join_weights(block->weight, block + 1 < end ? block[1].weight : NO_WEIGHTS)
#define TOTAL(v) SUM(((half){v[0], v[1], v[2], v[3]} + (half){v[4], v[5], v[6], v[7]}))
#define CAN_SIDE 0
#include "_epipolar_kernel.h"

/* Each AC's squared error in pixels, and its parallax: the length of the translation over the point's distance. */
DISPATCHED static void measure(const Block *blocks, int count, const Frame *frame, double sided, double *errors,
                               double *parallaxes) {
    for (int i = 0; i < count; i++) {
        Rays r;
        turn_rays(blocks + i, frame->turn, &r);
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
