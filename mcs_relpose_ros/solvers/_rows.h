/* The two row operations on which the solvers spend their time.
 *
 * Lengths round up to a multiple of four doubles, so every row needs that much room. Each kernel works through its
 * rows in blocks whose width is a compile-time constant, which keeps one operand in registers.
 */
#ifndef MCS_RELPOSE_ROWS_H
#define MCS_RELPOSE_ROWS_H

#include <stdlib.h> /* defines __GLIBC__ */

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define ROWS_KERNEL static __attribute__((target_clones("fma", "default"), unused))
#else
#define ROWS_KERNEL static __attribute__((unused))
#endif
#define ROWS_INLINE static inline __attribute__((always_inline))
#define ROWS_UNROLL _Pragma("GCC unroll 12")

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
enum { ROWS_BLOCK = 12 };

/* Calls BLOCK(offset, quads) over `length` doubles, from left to right. */
#define ROWS_FOR_BLOCKS(length, BLOCK)                                                                                 \
    int offset = 0, left = (length + 3) / 4;                                                                           \
    for (; left > ROWS_BLOCK; left -= 8, offset += 32) BLOCK(offset, 8);                                               \
    switch (left) {                                                                                                    \
    case 1: BLOCK(offset, 1); break;                                                                                   \
    case 2: BLOCK(offset, 2); break;                                                                                   \
    case 3: BLOCK(offset, 3); break;                                                                                   \
    case 4: BLOCK(offset, 4); break;                                                                                   \
    case 5: BLOCK(offset, 5); break;                                                                                   \
    case 6: BLOCK(offset, 6); break;                                                                                   \
    case 7: BLOCK(offset, 7); break;                                                                                   \
    case 8: BLOCK(offset, 8); break;                                                                                   \
    case 9: BLOCK(offset, 9); break;                                                                                   \
    case 10: BLOCK(offset, 10); break;                                                                                 \
    case 11: BLOCK(offset, 11); break;                                                                                 \
    case 12: BLOCK(offset, 12); break;                                                                                 \
    }

ROWS_INLINE void combine_block(quad *out, const double *weights, const double *rows, long stride, int count,
                               const int quads) {
    quad sum[ROWS_BLOCK];
    ROWS_UNROLL for (int j = 0; j < quads; j++) sum[j] = out[j];
    for (int i = 0; i < count; i++, rows += stride) {
        ROWS_UNROLL for (int j = 0; j < quads; j++) sum[j] += weights[i] * ((const quad *)rows)[j];
    }
    ROWS_UNROLL for (int j = 0; j < quads; j++) out[j] = sum[j];
}

/* out += sum over i < count of weights[i] * rows[i] */
ROWS_KERNEL void combine_rows(double *out, const double *weights, const double *rows, long stride, int count,
                              int length) {
#define BLOCK(offset, quads) combine_block((quad *)(out + offset), weights, rows + offset, stride, count, quads)
    ROWS_FOR_BLOCKS(length, BLOCK)
#undef BLOCK
}

ROWS_INLINE void update_block(double *rows, long stride, int count, int column, const quad *source, const int quads) {
    quad held[ROWS_BLOCK];
    ROWS_UNROLL for (int j = 0; j < quads; j++) held[j] = source[j];
    for (int i = 0; i < count; i++, rows += stride) {
        const double weight = rows[column];
        if (weight == 0.0) continue;
        ROWS_UNROLL for (int j = 0; j < quads; j++) ((quad *)rows)[j] += weight * held[j];
    }
}

/* rows[i] += rows[i][length] * source for i < count. `source` must be zero from `length` to the rounded length. */
ROWS_KERNEL void update_rows(double *rows, long stride, int count, const double *source, int length) {
#define BLOCK(offset, quads) update_block(rows + offset, stride, count, length - offset, (const quad *)(source + offset), quads)
    ROWS_FOR_BLOCKS(length, BLOCK)
#undef BLOCK
}

#endif
