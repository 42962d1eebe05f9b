"""The covariance, whether it shows a scale, and what to report when it does not."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dsygv

from mcs_relpose_ros.estimation._algebra cimport median, solve_positive, turn
from mcs_relpose_ros.estimation._problem cimport (
    LANES, Frame, Pairing, at_rest, classify, is_inlier, is_intra, pairing_frame, set_translation)
from mcs_relpose_ros.estimation._refine cimport ALL, FIXED_SCALE, Normal, descend, linearise
from mcs_relpose_ros.geometry._vectors cimport cross, dot, rotate

cdef double DOUBTFUL = 0.25       # relative deviation from which the fitted scale may be a fit to noise
cdef double MAX_SIGMA = 10        # relative deviation that stands for no knowledge
cdef double TYPICAL_DEPTH = 10    # metres; guesses the scale when nothing else does
cdef double STILL = 0.05          # of the threshold: a flow too small to trust, however low the noise
cdef double SIGNIFICANT = 12      # chi-square by which the images must prefer a doubtful scale to the guess
cdef double DECISIVE = 100        # chi-square beyond which the robust loss flattens, and a comparison adds nothing


cdef double settle_scale(Problem* problem, Motion* motion, Loss loss, double* covariance) noexcept nogil:
    """Refine the motion for the last time and write its covariance. Returns the relative deviation of the scale.

    The curvature at the minimum can show a scale that is not there, by taking noise for a departure from a degenerate
    motion. So the fit is also compared with two others: one with no scale, and one at a scale guessed from parallax.
    """
    cdef Normal normal, guessed
    cdef Motion guess = motion[0]
    cdef bint measured
    cdef double depth = guess_from_parallax(problem, &guess, &measured), sigma = MAX_SIGMA
    descend(problem, motion, loss, ALL, 8, &normal)
    descend(problem, &guess, loss, FIXED_SCALE, 5, &guessed)
    if guessed.score > normal.score:
        motion[0] = guess
        descend(problem, motion, loss, ALL, 8, &normal)
    cdef double chi_square = evidence(&normal, &guessed, loss)
    cdef bint real = motion.w > 1e-6
    if real:
        sigma = uncertainty(problem, motion, &normal, loss.noise, covariance)
        sigma = max(sigma, separation(problem, motion, &guess) * doubt(chi_square))
        if sigma < DOUBTFUL:
            sigma = max(sigma, doubt(evidence_of_scale(problem, motion, loss)))
    cdef double parallax = travel(problem, &guess) / (depth * problem.pixel)
    if parallax < 4 * problem.threshold and fit_rotation_alone(problem, motion, loss):
        depth *= problem.radius * (1 if measured else MAX_SIGMA)
        hide_translation(loss.noise * problem.pixel, depth, covariance)
        return MAX_SIGMA
    # A weak fit still beats a guess from a typical depth, unless it is far from it and so has probably collapsed.
    cdef bint doubtful = sigma > (DOUBTFUL if measured or separation(problem, motion, &guess) > 0.7 else 2 * DOUBTFUL)
    if not real or (doubtful and chi_square < SIGNIFICANT * (1 + sigma) ** 2):
        motion[0] = guess
        sigma = max(sigma, uncertainty(problem, motion, &guessed, loss.noise, covariance))
    # It is the inverse of the scale that errs normally, so a weak scale has a long tail, which may reach the guess.
    cdef double tail = min(8 * sigma * sigma, 1) * problem.radius / motion.w
    cdef double[3] to_guess
    cdef int i, j
    for i in range(3):
        to_guess[i] = doubtful * problem.radius * (guess.tau[i] / guess.w - motion.tau[i] / motion.w)
    for i in range(3):
        for j in range(3):
            covariance[6 * i + j] += motion.tau[i] * motion.tau[j] * tail * tail + to_guess[i] * to_guess[j]
    return min(sigma, MAX_SIGMA)


cdef inline double evidence(const Normal* fit, const Normal* other, Loss loss) noexcept nogil:
    """The chi-square in favour of `fit`. Near its peak, Tukey's score falls by 3 / cutoff^2 for each squared pixel."""
    return max(fit.score - other.score, 0) * (loss.cutoff / loss.noise) ** 2 / 3


cdef inline double doubt(double chi_square) noexcept nogil:
    """The standard deviation, as a share of the way to a fit that is worse by `chi_square`."""
    return 1 / sqrt(chi_square + 1) if chi_square < DECISIVE else 0


cdef double evidence_of_scale(const Problem* problem, const Motion* motion, Loss loss) noexcept nogil:
    """The chi-square against w = 0, where all pairings translate along one line, as in every degenerate motion."""
    cdef Motion parallel = motion[0]
    cdef Normal fit, other
    cdef Frame frame
    cdef double length, longest = -1
    cdef int p
    for p in range(problem.pairing_count):
        length = pairing_frame(&problem.pairings[p], motion, &frame)
        if length > longest:
            longest = length
            set_translation(&parallel, &frame.turn[1][6], 0)
    loss.sided = False
    linearise(problem, motion, loss, &fit)
    linearise(problem, &parallel, loss, &other)
    if other.score > 0.6 * fit.score:
        descend(problem, &parallel, loss, FIXED_SCALE, 4, &other)
    return evidence(&fit, &other, loss)


cdef void hide_translation(double noise, double depth, double* covariance) noexcept nogil:
    """The covariance on the spot: a translation whose parallax is about the noise may pass for a rotation."""
    cdef int i
    memset(covariance, 0, 36 * sizeof(double))
    for i in range(6):
        covariance[7 * i] = (noise * depth if i < 3 else noise) ** 2


cdef double separation(const Problem* problem, const Motion* first, const Motion* second) noexcept nogil:
    """The largest relative difference in the length of a pairing's translation, from 0 to 1."""
    cdef Frame frame
    cdef double a, b, largest = 0
    cdef int p
    for p in range(problem.pairing_count):
        a = pairing_frame(&problem.pairings[p], first, &frame) / first.w
        b = pairing_frame(&problem.pairings[p], second, &frame) / second.w
        largest = max(largest, fabs(a - b) / (max(a, b) + 1e-9))
    return largest


cdef double travel(const Problem* problem, const Motion* motion) noexcept nogil:
    """The RMS distance that the cameras move, in rig radii."""
    cdef double[3] moved
    cdef const double* centre
    cdef double total = 0
    cdef int p, i
    for p in range(problem.pairing_count):
        centre = problem.pairings[p].centre[0]
        rotate(motion.R, centre, moved)
        for i in range(3):
            total += (moved[i] - centre[i] + motion.tau[i] / motion.w) ** 2
    return sqrt(total / problem.pairing_count) + 1e-9


cdef double uncertainty(const Problem* problem, const Motion* motion, const Normal* normal, double noise,
                        double* covariance) noexcept nogil:
    """Write the covariance of the centroid's translation and the rotation. Returns the scale's relative deviation.

    Noise looks like parallax, so part of the hessian H is the noise's own, N. The covariance is
    (H - N)^-1 H (H - N)^-1: along each generalised eigenvector of (N, H), the variance grows by 1 / (1 - eigenvalue)^2.
    """
    cdef double[36] hessian, vectors
    cdef double[6] values, column
    cdef double[3][3] to_translation
    cdef double[64] work
    cdef double distance = travel(problem, motion), deviation
    cdef int i, j, k, kind = 1, size = 6, work_size = 64, failed
    memcpy(hessian, normal.hessian, sizeof(hessian))
    memcpy(vectors, normal.noise, sizeof(vectors))
    for i in range(3):
        for k in range(3):
            to_translation[i][k] = (normal.basis[k][i] - motion.tau[i] * normal.basis[k][3] / motion.w) / motion.w
    # Weak priors bound what the images leave open: a radian, and MAX_SIGMA times the distance.
    for k in range(3):
        hessian[7 * k] += noise * noise
        for i in range(3):
            hessian[7 * (3 + k)] += (noise * to_translation[i][k] / (MAX_SIGMA * distance)) ** 2
    for k in range(6):
        hessian[7 * k] *= 1 + 1e-12
    dsygv(&kind, "V", "L", &size, vectors, &size, hessian, &size, values, work, &work_size, &failed)
    memset(covariance, 0, 36 * sizeof(double))
    for k in range(6):
        if failed:
            covariance[7 * k] = (MAX_SIGMA * distance * problem.radius) ** 2 if k < 3 else 1
            continue
        deviation = noise / max(1 - noise * noise * values[k], 0.1)
        for i in range(3):
            column[i] = deviation * problem.radius * dot(to_translation[i], vectors + 6 * k + 3)
            column[3 + i] = deviation * vectors[6 * k + i]
        for i in range(6):
            for j in range(6):
                covariance[6 * i + j] += column[i] * column[j]
    return sqrt(covariance[0] + covariance[7] + covariance[14]) / (distance * problem.radius)


cdef double guess_from_parallax(Problem* problem, Motion* motion, bint* measured) noexcept nogil:
    """Set the translation for which all pairings see the scene at one depth, and return that depth in rig radii.

    A pairing with the lever b = R c1 - c2 and the median parallax vector v asks for t + b = depth v. Pairings across
    cameras give the depth by least squares; without them it is not `measured`. Those within a camera give t best.
    v does not depend on the sign of the fitted translation, so this also mends a pairing that faces backwards.
    """
    cdef Frame frame
    cdef Pairing* pairing
    cdef double[3] lever, flow
    cdef double[2][3] levers, flows   # sums over [all pairings, those within a camera]
    cdef double[2] counts = [1e-9, 0]
    cdef double parallax, products = 0, squares = 0, depth = TYPICAL_DEPTH / problem.radius
    cdef int p, slot, count, i, group
    memset(levers, 0, sizeof(levers))
    memset(flows, 0, sizeof(flows))
    classify(problem, motion, False)
    for p in range(problem.pairing_count):
        pairing, count = &problem.pairings[p], 0
        for slot in range(pairing.start, pairing.start + pairing.count):
            problem.scratch[count] = problem.parallaxes[slot]
            count += is_inlier(problem, slot)
        parallax = median(problem.scratch, count)
        pairing_frame(pairing, motion, &frame)
        rotate(motion.R, pairing.centre[0], lever)
        for i in range(3):
            lever[i] -= pairing.centre[1][i]
            flow[i] = parallax * frame.turn[1][6 + i]
        products += count * dot(lever, flow)
        squares += count * dot(flow, flow)
        for group in range(1 + is_intra(pairing)):
            counts[group] += count
            for i in range(3):
                levers[group][i] += count * lever[i]
                flows[group][i] += count * flow[i]
    products -= dot(levers[0], flows[0]) / counts[0]
    squares -= dot(flows[0], flows[0]) / counts[0]
    measured[0] = counts[1] < 0.9 * counts[0] and products > 0 and squares > 1e-6 * products
    if measured[0]:
        depth = products / squares
    group = counts[1] > 0.1 * counts[0]
    for i in range(3):
        flow[i] = (depth * flows[group][i] - levers[group][i]) / counts[group]
    set_translation(motion, flow, 1)
    return depth


cdef bint fit_rotation_alone(Problem* problem, Motion* motion, Loss loss) noexcept nogil:
    """If a rotation explains the ACs within each camera down to the noise, the rig turns on the spot or stands still.

    The epipolar errors cannot show that: without parallax every direction of travel fits them.
    """
    cdef Motion turned = at_rest()
    cdef double[36] hessian
    cdef double[6] step
    cdef double[3] ray, error
    cdef const Pairing* pairing
    cdef const double* rays
    cdef double cutoff, squared, gain, flow = 0, across = 0
    cdef int p, slot, count, kept = 0, i, j, rounds
    turned.R = motion.R
    classify(problem, motion, False)
    for rounds in range(3):
        memset(hessian, 0, sizeof(hessian))
        memset(step, 0, sizeof(step))
        cutoff, count, kept, flow, across = loss.cutoff + 2 * (2 - rounds) * problem.threshold, 0, 0, 0, 0
        for p in range(problem.pairing_count):
            pairing = &problem.pairings[p]
            for slot in range(pairing.start, pairing.start + pairing.count * is_intra(pairing)):
                rays, gain = problem.rays + 6 * problem.source[slot], problem.blocks[slot // LANES].gain[slot % LANES]
                rotate(turned.R, rays, ray)
                cross(ray, rays + 3, error)
                squared = gain * dot(error, error) / 2
                count += is_inlier(problem, slot)
                if not (is_inlier(problem, slot) and squared < cutoff * cutoff):
                    continue
                kept, flow, across = kept + 1, flow + squared, across + problem.errors[slot]
                for i in range(3):
                    step[i] += gain * error[i]
                    hessian[7 * i] += gain
                    for j in range(3):
                        hessian[6 * i + j] -= gain * ray[i] * ray[j]
        if kept < max(0.85 * count, 8) or not solve_positive(hessian, step, 3):
            return False
        turn(turned.R, step)
    # The flow has two components and the epipolar error one, which the fit chose to be the smaller.
    if flow > 2 * across * (1.2 + 4 / sqrt(kept)) + kept * (STILL * problem.threshold) ** 2:
        return False
    motion[0] = turned
    return True
