/* The two vector loops of patch alignment, eight pixels at a time.
 *
 * They are written with compiler vector extensions, so they build for any processor. On x86 a second copy uses
 * AVX2, and is chosen at run time. */
#ifndef MCS_PATCH_H
#define MCS_PATCH_H

#include <stdint.h>
#include <string.h>

typedef struct {
    const uint8_t *data; /* rows without padding */
    int width, height;
} Image;

typedef float floats __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t ints __attribute__((vector_size(32)));

#define INLINE static inline __attribute__((always_inline))
#define LANES ((floats){0, 1, 2, 3, 4, 5, 6, 7})
#define TO_FLOATS(v) __builtin_convertvector(v, floats)
#define TOTAL(v) (((v[0] + v[4]) + (v[1] + v[5])) + ((v[2] + v[6]) + (v[3] + v[7])))

/* Bilinear samples on a grid of `rows` by `columns` (a multiple of 8) that starts at (x, y) and steps by the columns
 * of the row-major 2x2 `step`. Positions outside the image, NaN included, take the nearest border's value. */
#define DEFINE_SAMPLE(name, attributes, CLAMP, GATHER, WIDEN)                                                        \
    attributes static inline void name(const Image *image, float x, float y, const float *step, int rows, int columns, \
                                float *out) {                                                                        \
        const uint8_t *upper = image->data, *lower = upper + image->width - 2;                                       \
        const floats zero = {0}, right = zero + (image->width - 1.01f), bottom = zero + (image->height - 1.01f);     \
        const int width = image->width;                                                                              \
        const float xx = step[0], xy = step[1], yx = step[2], yy = step[3];                                          \
        if (xx == 1 && xy == 0 && yx == 0 && yy == 1 && x >= 0 && y >= 0 && x + columns < right[0] &&               \
            y + rows < bottom[0]) {                                                                                  \
            /* Unwarped and clear of the border: neighbours are adjacent and share their weights. */                 \
            const float u = x - (int)x, v = y - (int)y;                                                              \
            for (int column = 0; column < columns; column += 8) {                                                    \
                const uint8_t *at = upper + (int)y * width + (int)x + column;                                        \
                floats top = zero;                                                                                   \
                for (int row = -1; row < rows; row++, at += width) {                                                 \
                    const floats a = TO_FLOATS(WIDEN(at)), low = a + u * (TO_FLOATS(WIDEN(at + 1)) - a);             \
                    if (row >= 0) *(floats *)(out + row * columns + column) = top + v * (low - top);                 \
                    top = low;                                                                                       \
                }                                                                                                    \
            }                                                                                                        \
            return;                                                                                                  \
        }                                                                                                            \
        for (int column = 0; column < columns; column += 8) {                                                        \
            const floats u0 = x + xx * (LANES + (float)column), v0 = y + yx * (LANES + (float)column);               \
            for (int row = 0; row < rows; row++) {                                                                   \
                floats u = CLAMP(u0 + xy * row, right), v = CLAMP(v0 + yy * row, bottom);                            \
                const ints iu = __builtin_convertvector(u, ints), iv = __builtin_convertvector(v, ints);             \
                const ints at = iv * width + iu;                                                                     \
                /* Each 32-bit load holds two neighbours. The lower one starts early so as to end in the image. */  \
                const ints above = GATHER(upper, at), below = GATHER(lower, at);                                     \
                const floats a = TO_FLOATS(above & 255), b = TO_FLOATS(above >> 8 & 255);                            \
                const floats c = TO_FLOATS(below >> 16 & 255), d = TO_FLOATS(below >> 24 & 255);                     \
                u -= TO_FLOATS(iu), v -= TO_FLOATS(iv);                                                              \
                const floats top = a + u * (b - a), low = c + u * (d - c);                                           \
                *(floats *)(out + row * columns + column) = top + v * (low - top);                                   \
            }                                                                                                        \
        }                                                                                                            \
    }

/* Sums of a square patch P against a template's planes (w gx, w gy, w T) and the window w, with (x, y) from the
 * centre: gx, gy, gx x, gx y, gy x, gy y, T, 1 and P, each times w P. */
#define DEFINE_SUMS(name, attributes, TOTALS)                                                                        \
    attributes static inline void name(const float *planes, const float *window, const float *patch, int size,       \
                                       float *out) {                                                                 \
        floats sum[9] = {{0}};                                                                                       \
        const int area = size * size;                                                                                \
        const float half = 0.5f * (size - 1);                                                                        \
        for (int column = 0; column < size; column += 8) {                                                           \
            floats gx = {0}, gy = {0}, y = gx - half;                                                                \
            for (int at = column; at < area; at += size, y += 1) {                                                   \
                const floats p = *(const floats *)(patch + at), wp = p * *(const floats *)(window + at);             \
                const floats px = p * *(const floats *)(planes + at);                                                \
                const floats py = p * *(const floats *)(planes + area + at);                                         \
                gx += px, gy += py, sum[3] += px * y, sum[5] += py * y;                                              \
                sum[6] += p * *(const floats *)(planes + 2 * area + at), sum[7] += wp, sum[8] += wp * p;             \
            }                                                                                                        \
            const floats x = LANES + (column - half);                                                                \
            sum[0] += gx, sum[1] += gy, sum[2] += gx * x, sum[4] += gy * x;                                          \
        }                                                                                                            \
        TOTALS(sum, out);                                                                                            \
        out[8] = TOTAL(sum[8]);                                                                                      \
    }

INLINE void totals_portable(const floats *sum, float *out) {
    for (int k = 0; k < 8; k++) out[k] = TOTAL(sum[k]);
}

INLINE floats clamp_portable(floats v, floats high) {
    const ints low = (ints)v & (v > 0), fits = (floats)low < high;
    return (floats)((low & fits) | ((ints)high & ~fits));
}

INLINE ints gather_portable(const uint8_t *base, ints at) {
    ints out;
    for (int k = 0; k < 8; k++) {
        int32_t word;
        memcpy(&word, base + at[k], 4);
        out[k] = word;
    }
    return out;
}

INLINE ints widen_portable(const uint8_t *at) {
    return (ints){at[0], at[1], at[2], at[3], at[4], at[5], at[6], at[7]};
}

DEFINE_SAMPLE(sample_portable, , clamp_portable, gather_portable, widen_portable)
DEFINE_SUMS(sums_portable, , totals_portable)

#if defined(__x86_64__) && !defined(MCS_PORTABLE)
#include <immintrin.h>
#define AVX2 __attribute__((target("avx2,fma")))
#define CLAMP_AVX2(v, high) _mm256_min_ps(_mm256_max_ps(v, zero), high)
#define GATHER_AVX2(base, at) (ints) _mm256_i32gather_epi32((const int *)(base), (__m256i)(at), 1)
#define WIDEN_AVX2(at) (ints) _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(at)))
DEFINE_SAMPLE(sample_any_avx2, AVX2, CLAMP_AVX2, GATHER_AVX2, WIDEN_AVX2)

#define SHUFFLE(v, picks) (ints) _mm256_shuffle_epi8((__m256i)(v), (__m256i)(picks))
#define PICK(row, picks) SHUFFLE(_mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)(row))), picks)
#define BLEND(a, b, mask) (ints) _mm256_blendv_epi8((__m256i)(a), (__m256i)(b), (__m256i)(mask))
#define WEIGH(pairs, weights) TO_FLOATS((ints)_mm256_madd_epi16((__m256i)(pairs), (__m256i)(weights)))

/* Gathers are slow on many processors. Eight samples of a roughly upright patch lie within 16 bytes of a few image
 * rows, and shuffles pick them from there. They cross at most `crossings` rows. Positions are in 16.16 fixed point. */
AVX2 INLINE void sample_upright(const Image *image, float x, float y, const float *step, int rows, int columns,
                                int crossings, float *out) {
    const float xx = step[0], yx = step[2];
    const float lift = yx < 0 ? 7 * yx : 0; /* from the first of eight samples to the highest */
    const ints zero = {0}, starts = (ints){0, 4, 8, 12, 0, 4, 8, 12} * 0x01010101;
    const ints along_u = __builtin_convertvector(LANES * xx * 65536, ints);
    const ints along_v = __builtin_convertvector((LANES * yx - lift) * 65536, ints);
    const int du = _mm_cvtss_si32(_mm_set_ss(step[1] * 65536)), dv = _mm_cvtss_si32(_mm_set_ss(step[3] * 65536));
    const long width = image->width;
    const uint8_t *data = image->data;
    for (int column = 0; column < columns; column += 8) {
        int u = (x + xx * column) * 65536, v = (y + yx * column + lift) * 65536;
        ints us = zero + u, vs = zero + v;
        for (int row = 0; row < rows; row++, u += du, v += dv, us += du, vs += dv) {
            const uint8_t *at = data + (v >> 16) * width + (u >> 16);
            const ints across = (us & 0xffff) + along_u, down = (vs & 0xffff) + along_v;
            /* In each lane's two halves: a pixel and its right neighbour, and weights that add up to 0x3fff. */
            const ints picks = SHUFFLE(across, starts + 0x02020202) + (int)0x80018000;
            const ints weights = (ints)_mm256_srli_epi16((__m256i)SHUFFLE(across, starts + 0x01000100), 2) ^ 0x3fff;
            ints above = PICK(at, picks), below = PICK(at + width, picks);
            for (int k = 1; k <= crossings; k++) {
                const ints crossed = down > (k << 16) - 1;
                above = BLEND(above, below, crossed), below = BLEND(below, PICK(at + (k + 1) * width, picks), crossed);
            }
            const floats top = WEIGH(above, weights), low = WEIGH(below, weights);
            const floats share = TO_FLOATS(down & 0xffff) * (1.0f / 0x3fff / 65536);
            *(floats *)(out + row * columns + column) = top * (1.0f / 0x3fff) + share * (low - top);
        }
    }
}

AVX2 static inline void sample_avx2(const Image *image, float x, float y, const float *step, int rows, int columns,
                                    float *out) {
    const float xx = step[0], xy = step[1], yx = step[2], yy = step[3], slope = __builtin_fabsf(yx);
    const float right = 0.5f * (columns - 1), down = 0.5f * (rows - 1);
    const float middle_x = x + xx * right + xy * down, reach_x = xx * right + __builtin_fabsf(xy) * down + 0.1f;
    const float middle_y = y + yx * right + yy * down, reach_y = slope * right + yy * down + 0.1f;
    const int unwarped = xx == 1 && xy == 0 && yx == 0 && yy == 1, crossings = slope < 0.142f ? 1 : 3;
    /* A load may run on into the next row, so one more must follow. NaN fails these tests. */
    const int fits = image->width >= 16 && image->width < 16000 && image->height < 16000 && middle_x > reach_x &&
                     middle_x + reach_x < image->width - 1 && middle_y > reach_y &&
                     middle_y + reach_y < image->height - 2 - crossings;
    if (unwarped || !(fits && xx > 0 && xx < 1.99f && yy > 0 && slope < 3 * 0.142f))
        sample_any_avx2(image, x, y, step, rows, columns, out);
    else if (crossings == 1)
        sample_upright(image, x, y, step, rows, columns, 1, out);
    else
        sample_upright(image, x, y, step, rows, columns, 3, out);
}

AVX2 INLINE void totals_avx2(const floats *sum, float *out) {
    const __m256 a = _mm256_hadd_ps(_mm256_hadd_ps(sum[0], sum[1]), _mm256_hadd_ps(sum[2], sum[3]));
    const __m256 b = _mm256_hadd_ps(_mm256_hadd_ps(sum[4], sum[5]), _mm256_hadd_ps(sum[6], sum[7]));
    *(floats *)out = _mm256_permute2f128_ps(a, b, 0x20) + _mm256_permute2f128_ps(a, b, 0x31);
}

DEFINE_SUMS(sums_avx2, AVX2, totals_avx2)
#define DISPATCH(name) (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? name##_avx2 : name##_portable)
#else
#define DISPATCH(name) name##_portable
#endif

#define sample_grid DISPATCH(sample)
#define patch_sums DISPATCH(sums)

#endif
