/* The row operations on which the solvers spend their time.
 *
 * Lengths round up to a multiple of four doubles, so every row needs that much room. Each kernel works through its
 * rows in blocks whose width is a compile-time constant, which keeps one operand in registers.
 */
#ifndef MCS_RELPOSE_ROWS_H
#define MCS_RELPOSE_ROWS_H

#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define ROWS_KERNEL static __attribute__((target_clones("fma", "default"), unused))
#else
#define ROWS_KERNEL static __attribute__((unused))
#endif
#define ROWS_INLINE static inline __attribute__((always_inline))
#define ROWS_UNROLL _Pragma("GCC unroll 12")

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t quad_bits __attribute__((vector_size(32)));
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

/* out = factor * source over `length` doubles, then zeros up to the rounded length. */
ROWS_KERNEL void scale_row(double *out, const double *source, double factor, int length) {
    int j = 0;
    for (; j + 4 <= length; j += 4) *(quad *)(out + j) = factor * *(const quad *)(source + j);
    if (j < length) {
        const quad inside = {0, 1, 2, 3};
        *(quad *)(out + j) = (quad)((quad_bits)(factor * *(const quad *)(source + j)) & (inside < (double)(length - j)));
    }
}

/* The index of the largest magnitude among up to 128 strided entries. The index replaces the last bits of each
 * magnitude, so that one integer maximum finds it, without a branch.
 */
static inline int largest(const double *values, long stride, int count) {
    int64_t best = 0;
    for (int i = 0; i < count; i++, values += stride) {
        int64_t key;
        memcpy(&key, values, sizeof key);
        key = (key & (INT64_MAX - 127)) | i;
        best = key > best ? key : best;
    }
    return best & 127;
}

/* Four independent problems side by side. For i < count, with h = column[i * stride]:
 * (a[i], b[i]) becomes (mix[0] a[i] + mix[1] h, b[i] - mix[2] a[i] - mix[3] h).
 */
ROWS_KERNEL void mix_lanes(double *a, double *b, const double *mix, const double *column, long stride, int count) {
    const quad *factors = (const quad *)mix;
    const quad keep = factors[0], add = factors[1], take_a = factors[2], take_column = factors[3];
    for (int i = 0; i < count; i++, column += stride) {
        const quad old = ((quad *)a)[i];
        const double h = *column;
        ((quad *)a)[i] = keep * old + add * h;
        ((quad *)b)[i] = ((quad *)b)[i] - take_a * old - take_column * h;
    }
}

#endif
