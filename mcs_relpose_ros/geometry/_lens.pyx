"""All camera models as three steps: m = (x, y) / depth(x, y, z), a distortion of m, and the intrinsics.

The models differ only in `depth` and its inverse, `lift`.
"""

import numpy as np

from libc.math cimport M_PI, atan2, cos, fmin, sin, sqrt

cdef enum:
    NEWTON_STEPS = 60


cdef void load_lens(Lens* lens, const double* packed) noexcept nogil:
    cdef int i
    lens.model = <Model><int>packed[0]
    lens.fx, lens.fy, lens.cx, lens.cy = packed[1], packed[2], packed[3], packed[4]
    lens.xi, lens.alpha, lens.beta = packed[5], packed[6], packed[7]
    for i in range(4):
        lens.numerator[i] = packed[8 + i]
    for i in range(3):
        lens.denominator[i] = packed[12 + i]
    lens.p1, lens.p2, lens.max_radius = packed[15], packed[16], packed[17]
    lens.distorted = False
    for i in range(8, 17):
        lens.distorted |= packed[i] != 0


cdef inline double depth(const Lens* lens, double x, double y, double z, double* gradient) noexcept nogil:
    """The divisor of (x, y), or 0 outside the domain. Its gradient is (g0 x, g0 y, g1)."""
    cdef double r2 = x * x + y * y, alpha = lens.alpha
    cdef double r, theta, norm, shifted, outer, along
    if lens.model == PINHOLE:
        gradient[0], gradient[1] = 0, 1
        return z
    if lens.model == EQUIDISTANT:
        if r2 <= 1e-10 * z * z:
            if z <= 0:
                return 0
            gradient[0], gradient[1] = 2 / (3 * z), 1
            return z + r2 / (3 * z)
        r = sqrt(r2)
        theta = atan2(r, z)
        along = 1 / (theta * theta * (r2 + z * z))
        gradient[0], gradient[1] = 1 / (r * theta) - z * along, r2 * along
        return r / theta
    norm = sqrt(r2 + z * z)
    shifted = z + lens.xi * norm
    if lens.model == OMNI:
        gradient[0], gradient[1] = lens.xi / norm, 1 + lens.xi * z / norm
        return shifted if norm + lens.xi * z > 0 else 0
    # The double sphere has beta = 1 and EUCM has xi = 0.
    outer = sqrt(lens.beta * r2 + shifted * shifted)
    along = alpha * shifted / outer + 1 - alpha
    gradient[0] = alpha * lens.beta / outer + along * lens.xi / norm
    gradient[1] = along * (1 + lens.xi * z / norm)
    if alpha * shifted + (1 - alpha) * outer <= 0:
        return 0
    return alpha * outer + (1 - alpha) * shifted


cdef inline bint lift(const Lens* lens, double x, double y, double* bearing) noexcept nogil:
    """The unit bearing whose undistorted image is (x, y)."""
    cdef double r2 = x * x + y * y, z = 1, xi = lens.xi, alpha = lens.alpha
    cdef double root, scale
    if lens.model == EQUIDISTANT:
        root = sqrt(r2)
        scale = sin(root) / root if root > 0 else 1
        bearing[0], bearing[1], bearing[2] = scale * x, scale * y, cos(root)
        return root < M_PI
    if alpha != 0:
        root = 1 - (2 * alpha - 1) * lens.beta * r2
        if not root > 0:
            return False
        z = (1 - lens.beta * alpha * alpha * r2) / (alpha * sqrt(root) + 1 - alpha)
    # Meet the unit sphere along (x, y, z) from a centre at -xi on the axis.
    root = z * z + (1 - xi * xi) * r2
    if not root > 0:
        return False
    scale = (xi * z + sqrt(root)) / (z * z + r2)
    bearing[0], bearing[1], bearing[2] = scale * x, scale * y, scale * z - xi
    return True


cdef inline void distort(const Lens* lens, double x, double y, double* out, double* slope) noexcept nogil:
    """The distorted point and the entries xx, xy, yy of its symmetric Jacobian."""
    cdef const double* n = &lens.numerator[0]
    cdef const double* d = &lens.denominator[0]
    cdef double s = x * x + y * y, p1 = lens.p1, p2 = lens.p2
    cdef double inverse = 1 / (1 + s * (d[0] + s * (d[1] + s * d[2])))
    cdef double factor = (1 + s * (n[0] + s * (n[1] + s * (n[2] + s * n[3])))) * inverse
    cdef double growth = 2 * inverse * (
        n[0] + s * (2 * n[1] + s * (3 * n[2] + s * 4 * n[3])) - factor * (d[0] + s * (2 * d[1] + s * 3 * d[2]))
    )
    out[0] = factor * x + 2 * p1 * x * y + p2 * (s + 2 * x * x)
    out[1] = factor * y + 2 * p2 * x * y + p1 * (s + 2 * y * y)
    slope[0] = factor + growth * x * x + 2 * p1 * y + 6 * p2 * x
    slope[1] = growth * x * y + 2 * p1 * x + 2 * p2 * y
    slope[2] = factor + growth * y * y + 2 * p2 * x + 6 * p1 * y


cdef inline bint undistort(const Lens* lens, double* m) noexcept nogil:
    """Newton's method in place. A step that leaves the one-to-one disc or gains nothing is halved."""
    cdef double out[2]
    cdef double slope[3]
    cdef double x = 0, y = 0, dx = m[0], dy = m[1], ex, ey, error, inverse
    cdef double best = dx * dx + dy * dy
    cdef double tolerance = 1e-25 * (1 + best)
    for _ in range(NEWTON_STEPS):
        if (x + dx) * (x + dx) + (y + dy) * (y + dy) < lens.max_radius * lens.max_radius:
            distort(lens, x + dx, y + dy, out, slope)
            ex, ey = m[0] - out[0], m[1] - out[1]
            error = ex * ex + ey * ey
            if error <= tolerance:
                m[0], m[1] = x + dx, y + dy
                return True
            if error < best:
                x, y, best = x + dx, y + dy, error
                inverse = 1 / (slope[0] * slope[2] - slope[1] * slope[1])
                dx, dy = (slope[2] * ex - slope[1] * ey) * inverse, (slope[0] * ey - slope[1] * ex) * inverse
                continue
        dx, dy = 0.5 * dx, 0.5 * dy
    return False


cdef bint project(const Lens* lens, const double* point, double* pixel, double* jacobian) noexcept nogil:
    cdef double gradient[2]
    cdef double out[2]
    cdef double slope[3]
    cdef double divisor = depth(lens, point[0], point[1], point[2], gradient)
    cdef double inverse = 1 / divisor
    cdef double x = point[0] * inverse, y = point[1] * inverse, along, dx, dy
    cdef int i
    if not (divisor > 0 and inverse > 0 and x * x + y * y < lens.max_radius * lens.max_radius):
        pixel[0] = pixel[1] = -1
        if jacobian != NULL:
            for i in range(6):
                jacobian[i] = 0
        return False
    if lens.distorted:
        distort(lens, x, y, out, slope)
    else:
        out[0], out[1], slope[0], slope[1], slope[2] = x, y, 1, 0, 1
    pixel[0], pixel[1] = lens.fx * out[0] + lens.cx, lens.fy * out[1] + lens.cy
    if jacobian != NULL:
        for i in range(3):
            along = gradient[0] * point[i] if i < 2 else gradient[1]
            dx, dy = ((i == 0) - x * along) * inverse, ((i == 1) - y * along) * inverse
            jacobian[i] = lens.fx * (slope[0] * dx + slope[1] * dy)
            jacobian[3 + i] = lens.fy * (slope[1] * dx + slope[2] * dy)
    return True


cdef bint unproject(const Lens* lens, const double* pixel, double* bearing) noexcept nogil:
    cdef double m[2]
    m[0], m[1] = (pixel[0] - lens.cx) / lens.fx, (pixel[1] - lens.cy) / lens.fy
    if (
        (not lens.distorted or undistort(lens, m))
        and m[0] * m[0] + m[1] * m[1] < lens.max_radius * lens.max_radius
        and lift(lens, m[0], m[1], bearing)
    ):
        return True
    bearing[0], bearing[1], bearing[2] = 0, 0, 1
    return False


def one_to_one_radius(const double[::1] packed):
    """The radius of the largest disc, to a fine grid, on which the distortion does not fold back.

    A map whose Jacobian is symmetric and positive definite on a disc is one-to-one there. The radial part has the
    eigenvalues f(r) and (r f(r))', and the tangential part moves them by at most 6 |p| r.
    """
    cdef Lens lens
    cdef double out[2]
    cdef double slope[3]
    cdef double radius = 0, reach = 0, r, tangential
    cdef int i, steps = 4000
    load_lens(&lens, &packed[0])
    tangential = 6 * sqrt(lens.p1 * lens.p1 + lens.p2 * lens.p2)
    lens.p1 = lens.p2 = 0
    for i in range(1, steps):
        r = i / <double>(steps - i)
        distort(&lens, r, 0, out, slope)
        if not (fmin(slope[0], slope[2]) > tangential * r and out[0] > reach):
            break
        radius, reach = r, out[0]
    return radius


def project_points(const double[::1] packed, const double[:, ::1] points, double[:, :, ::1] jacobians=None):
    """Pixels and validity; also fills `jacobians` if given."""
    cdef Lens lens
    cdef Py_ssize_t i, count = points.shape[0]
    cdef bint derive = jacobians is not None
    pixels, valid = np.empty((count, 2)), np.empty(count, np.uint8)
    cdef double[:, ::1] out = pixels
    cdef unsigned char[::1] ok = valid
    load_lens(&lens, &packed[0])
    with nogil:
        for i in range(count):
            ok[i] = project(&lens, &points[i, 0], &out[i, 0], &jacobians[i, 0, 0] if derive else NULL)
    return pixels, valid.view(bool)


def unproject_pixels(const double[::1] packed, const double[:, ::1] pixels):
    """Unit bearings and validity."""
    cdef Lens lens
    cdef Py_ssize_t i, count = pixels.shape[0]
    bearings, valid = np.empty((count, 3)), np.empty(count, np.uint8)
    cdef double[:, ::1] out = bearings
    cdef unsigned char[::1] ok = valid
    load_lens(&lens, &packed[0])
    with nogil:
        for i in range(count):
            ok[i] = unproject(&lens, &pixels[i, 0], &out[i, 0])
    return bearings, valid.view(bool)
