/* The row operations on which the solvers spend their time.
 *
 * Lengths round up to a multiple of four doubles, so every row needs that much room. The matrix kernels work in
 * blocks whose width is a compile-time constant, which keeps one operand in registers.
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
        ROWS_CASES(BLOCK, 0) ROWS_CASES(BLOCK, 3) ROWS_CASES(BLOCK, 6) ROWS_CASES(BLOCK, 9)                            \
    }
#define ROWS_CASES(BLOCK, base)                                                                                        \
    case base + 1: BLOCK(offset, base + 1); break;                                                                     \
    case base + 2: BLOCK(offset, base + 2); break;                                                                     \
    case base + 3: BLOCK(offset, base + 3); break;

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
#define BLOCK(at, quads) combine_block((quad *)(out + at), weights, rows + at, stride, count, quads)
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
#define BLOCK(at, quads) update_block(rows + at, stride, count, length - at, (const quad *)(source + at), quads)
    ROWS_FOR_BLOCKS(length, BLOCK)
#undef BLOCK
}

/* out = factor * source over `length` doubles, then zeros up to the rounded length. */
ROWS_KERNEL void scale_row(double *out, const double *source, double factor, int length) {
    int j = 0;
    for (; j + 4 <= length; j += 4) *(quad *)(out + j) = factor * *(const quad *)(source + j);
    if (j < length) {
        const quad lanes = {0, 1, 2, 3}, last = factor * *(const quad *)(source + j);
        *(quad *)(out + j) = (quad)((quad_bits)last & (quad_bits)(lanes < (double)(length - j)));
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

/* The value and first two derivatives at z of a polynomial, from their coefficients in three rows. Horner's rule runs
 * in z^4 on four coefficients at a time.
 */
ROWS_KERNEL void evaluate_rows(double *out, const double *rows, long stride, int length, double z) {
    const double square = z * z, fourth = square * square;
    quad sum[3] = {{0}};
    for (int j = (length - 1) & ~3; j >= 0; j -= 4) {
        for (int k = 0; k < 3; k++) sum[k] = sum[k] * fourth + *(const quad *)(rows + k * stride + j);
    }
    for (int k = 0; k < 3; k++) out[k] = sum[k][0] + z * sum[k][1] + square * (sum[k][2] + z * sum[k][3]);
}

/* How often the sign bit changes along a row. */
ROWS_KERNEL int sign_changes(const double *row, int length) {
    uint64_t changes = 0;
    for (int j = 1; j < length; j++) {
        uint64_t before, after;
        memcpy(&before, row + j - 1, sizeof before);
        memcpy(&after, row + j, sizeof after);
        changes += (before ^ after) >> 63;
    }
    return (int)changes;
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
