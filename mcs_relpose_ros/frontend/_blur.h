/* The 3x3 binomial filter, in loops that vectorise. On x86 an AVX2 copy is chosen at run time. */
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
__attribute__((target_clones("avx2", "default")))
#endif
/* Writes every pixel, or with `halve` every other one of every other row. `line` is scratch for width + 2 sums. */
static void blur(const uint8_t *restrict image, int width, int height, int halve, uint16_t *restrict line,
                 uint8_t *restrict out) {
    const int columns = halve ? (width + 1) / 2 : width;
    for (int y = 0; y < height; y += 1 + halve, out += columns) {
        const uint8_t *row = image + (long)y * width;
        const uint8_t *above = y > 0 ? row - width : row, *below = y + 1 < height ? row + width : row;
        for (long x = 0; x < width; x++) line[x + 1] = above[x] + 2 * row[x] + below[x];
        line[0] = line[1], line[width + 1] = line[width];
        if (halve)
            for (long x = 0; x < columns; x++)
                out[x] = (uint16_t)(line[2 * x] + 2 * line[2 * x + 1] + line[2 * x + 2] + 8) >> 4;
        else
            for (long x = 0; x < columns; x++) out[x] = (uint16_t)(line[x] + 2 * line[x + 1] + line[x + 2] + 8) >> 4;
    }
}
