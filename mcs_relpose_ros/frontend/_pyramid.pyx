"""Fills a pyramid's levels without the GIL, and without OpenCV's threads."""

import numpy as np

cdef extern from "_blur.h" nogil:
    void blur(const unsigned char* image, int width, int height, int halve, unsigned short* line, unsigned char* out)


def fill(const unsigned char[:, ::1] image, list levels):
    """Level 0 is the image smoothed once. Each later level is the one before, smoothed twice in all, and halved."""
    cdef unsigned short[::1] line = np.empty(image.shape[1] + 2, np.uint16)
    cdef unsigned char[::1] scratch = np.empty((image.shape[0] + 1) * (image.shape[1] + 1) // 4, np.uint8)
    cdef unsigned char[:, ::1] source, target = levels[0]
    cdef const unsigned char* smoothed = &target[0, 0]
    cdef int k
    with nogil:
        blur(&image[0, 0], image.shape[1], image.shape[0], 0, &line[0], &target[0, 0])
    for k in range(1, len(levels)):
        source, target = target, levels[k]
        with nogil:
            if k > 1:
                blur(&source[0, 0], source.shape[1], source.shape[0], 0, &line[0], &scratch[0])
                smoothed = &scratch[0]
            blur(smoothed, source.shape[1], source.shape[0], 1, &line[0], &target[0, 0])
