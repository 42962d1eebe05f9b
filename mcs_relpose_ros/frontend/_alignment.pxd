# Photometric alignment of one patch, invariant to gain and offset. Warps are row-major 2x2.

cdef extern from "_patch.h" nogil:
    ctypedef struct Image:
        const unsigned char* data
        int width
        int height

cdef enum:
    FINE = 16    # side of the patch that measures a track
    COARSE = 8   # side of the patch that finds it

cdef struct Normal:
    float mean[6]      # of each Jacobian column, which an offset absorbs
    float overlap[6]   # of each column with the template, which a gain absorbs
    float inverse[36]  # of the normal matrix without those two

cdef struct FineTemplate:
    float planes[3 * FINE * FINE]
    Normal normal

cdef struct CoarseTemplate:
    float planes[3 * COARSE * COARSE]
    Normal normal

cdef bint cut_fine(FineTemplate* patch, const Image* image, const double* pixel, const double* warp) noexcept nogil
cdef bint cut_coarse(CoarseTemplate* patch, const Image* image, const double* pixel) noexcept nogil
cdef double align_affine(const FineTemplate* patch, const Image* image, double* pixel, double* warp,
                         int iterations) noexcept nogil
cdef double align_shift(const CoarseTemplate* patch, const Image* image, double* pixel, const double* warp,
                        int iterations) noexcept nogil
cdef double correlate(const CoarseTemplate* patch, const Image* image, const double* pixel,
                      const double* warp) noexcept nogil


cdef inline double determinant(const double* a) noexcept nogil:
    return a[0] * a[3] - a[1] * a[2]


cdef inline void invert(const double* a, double* out) noexcept nogil:
    cdef double scale = 1 / determinant(a)
    out[0], out[1], out[2], out[3] = a[3] * scale, -a[1] * scale, -a[2] * scale, a[0] * scale


cdef inline void multiply(const double* a, const double* b, double* out) noexcept nogil:
    out[0], out[1], out[2], out[3] = (
        a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]
    )
