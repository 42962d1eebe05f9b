# One camera model, for other Cython modules. Fill a Lens from `Camera.packed` with `load_lens`.

cdef enum Model:
    PINHOLE, EQUIDISTANT, OMNI, DOUBLE_SPHERE, EUCM

cdef struct Lens:
    Model model
    bint distorted
    double fx, fy, cx, cy
    double xi, alpha, beta
    double numerator[4]     # of the radial factor, in rising powers of r^2 from the first
    double denominator[3]
    double p1, p2
    double max_radius       # the distortion is one-to-one inside this disc

cdef void load_lens(Lens* lens, const double* packed) noexcept nogil

# False outside the model's one-to-one domain; the pixel is then (-1, -1) and the Jacobian zero.
# `jacobian` is 2x3 row-major, or NULL.
cdef bint project(const Lens* lens, const double* point, double* pixel, double* jacobian) noexcept nogil

# Writes a unit bearing. False if no direction maps to the pixel; the bearing is then the optical axis.
cdef bint unproject(const Lens* lens, const double* pixel, double* bearing) noexcept nogil
