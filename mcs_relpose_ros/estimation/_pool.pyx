"""Chooses the ACs that samples are drawn from.

An AC's affine part predicts roughly where other points of its pairing go. A true one agrees with many of them and a
mismatch with few, whatever the motion. The test is loose, since depth varies; it only has to enrich the pool.
"""

from mcs_relpose_ros.estimation._algebra cimport dual_basis, ranked
from mcs_relpose_ros.estimation._problem cimport LANES, Pairing, blocks_of, count_agreeing

cdef double TOLERANCE = 0.25   # error of a predicted position, over its distance from the AC
cdef int MIN_POOL = 12         # for each pairing


cdef void fill_pool(Problem* problem, int candidates, int witnesses) noexcept nogil:
    """Test about `candidates` ACs in all, each against at most `witnesses` of its pairing."""
    cdef Pairing* pairing
    cdef double[2][6] duals
    cdef double* votes = problem.parallaxes
    cdef double bar
    cdef int p, k, view, count, blocks
    for p in range(problem.pairing_count):
        pairing = &problem.pairings[p]
        count = <int>min(max(<double>candidates * pairing.count / problem.used, MIN_POOL), pairing.count)
        blocks = min(blocks_of(pairing), witnesses // LANES)
        for k in range(count):
            for view in range(2):
                dual_basis(problem.tangents + 12 * problem.source[pairing.start + k] + 6 * view, duals[view])
            votes[k] = problem.scratch[k] = count_agreeing(problem.blocks + pairing.start // LANES, blocks,
                                                           &duals[0][0], TOLERANCE)
        # A bar below the best, rather than a fixed number of places, keeps every sizeable structure in the pool.
        bar = 0.6 * ranked(problem.scratch, count, count - 1 - count // 8)
        bar = min(bar, ranked(problem.scratch, count, max(count - MIN_POOL, 0)))
        pairing.pooled = 0
        for k in range(count):
            problem.pool[pairing.start + pairing.pooled] = pairing.start + k
            pairing.pooled += votes[k] >= bar
