"""Fills a pyramid's levels without the GIL, and without OpenCV's threads."""

import numpy as np

cdef extern from "_blur.h" nogil:
    void blur(const unsigned char* image, int width, int height, int halve, unsigned short* line, unsigned char* out)

cdef enum:
    MAX_LEVELS = 8


def fill(const unsigned char[:, ::1] image, list levels):
    """Level 0 is the image smoothed once. Each later level is the one before, smoothed twice in all, and halved."""
    cdef unsigned short[::1] line = np.empty(image.shape[1] + 2, np.uint16)
    cdef unsigned char[::1] scratch = np.empty((image.shape[0] + 1) * (image.shape[1] + 1) // 4, np.uint8)
    cdef unsigned char[:, ::1] level
    cdef unsigned char* data[MAX_LEVELS]
    cdef int count = min(len(levels), <int>MAX_LEVELS), width = image.shape[1], height = image.shape[0], k
    for k in range(count):
        level = levels[k]
        data[k] = &level[0, 0]
    with nogil:
        blur(&image[0, 0], width, height, 0, &line[0], data[0])
        for k in range(1, count):
            if k > 1:
                blur(data[k - 1], width, height, 0, &line[0], &scratch[0])
            blur(&scratch[0] if k > 1 else data[0], width, height, 1, &line[0], data[k])
            width, height = (width + 1) // 2, (height + 1) // 2
