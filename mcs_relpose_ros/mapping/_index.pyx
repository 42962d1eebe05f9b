"""A hash table of descriptors. The signs of a descriptor's first components choose its bucket."""

from libc.stdlib cimport abs

from mcs_relpose_ros.mapping._records cimport Feature
from mcs_relpose_ros.window._records cimport data

cdef enum:
    KEPT = 32      # components that an entry holds
    DOUBTFUL = 4   # signs that a query tries both ways: those of its smallest components
    DEPTH = 24     # entries of a bucket that a query reads, the newest first
    NEIGHBOURS = 6

cdef struct Entry:
    signed char descriptor[KEPT]
    int place  # negative once it is removed
    int next   # in its bucket, or -1


cdef inline int bucket_of(const signed char* descriptor, int bits) noexcept nogil:
    cdef int k, bucket = 0
    for k in range(bits):
        bucket |= (descriptor[k] > 0) << k
    return bucket


def link(entries, int first, int last, int[::1] heads, int bits):
    """Put a range of the entries into their buckets, of which `heads` has the first entries."""
    cdef Entry* entry = <Entry*>data(entries, sizeof(Entry), last)
    cdef int n, bucket
    with nogil:
        for n in range(first, last):
            bucket = bucket_of(entry[n].descriptor, bits)
            entry[n].next, heads[bucket] = heads[bucket], n


cdef inline int distance(const signed char* a, const signed char* b) noexcept nogil:
    cdef int k, total = 0
    cdef short difference
    for k in range(KEPT):
        difference = a[k] - b[k]
        total += difference * difference
    return total


def vote(entries, const int[::1] heads, int bits, features, int reach, double[::1] votes):
    """Each feature votes for the places of its nearest entries, by how much nearer they are than the next.

    `reach` is the largest squared distance that counts.
    """
    cdef Py_ssize_t n, count = len(features)
    cdef const Entry* entry = <Entry*>data(entries, sizeof(Entry), 0)
    cdef Feature* feature = <Feature*>data(features, sizeof(Feature), count)
    cdef const signed char* descriptor
    cdef int[DOUBTFUL] flips
    cdef int[NEIGHBOURS] nearest, places
    cdef int k, j, probe, bucket, own, at, taken, far
    with nogil:
        for n in range(count):
            descriptor, taken = <signed char*>feature[n].descriptor, 0
            own = bucket_of(descriptor, bits)
            for j in range(DOUBTFUL):
                at = -1
                for k in range(bits):
                    if not taken >> k & 1 and (at < 0 or abs(descriptor[k]) < abs(descriptor[at])):
                        at = k
                flips[j] = 1 << at
                taken |= flips[j]
            for k in range(NEIGHBOURS):
                nearest[k], places[k] = reach, -1
            for probe in range(1 << DOUBTFUL):
                bucket = own
                for j in range(DOUBTFUL):
                    bucket ^= flips[j] * (probe >> j & 1)
                at = heads[bucket]
                for _ in range(DEPTH):
                    if at < 0:
                        break
                    far, k = distance(descriptor, entry[at].descriptor), NEIGHBOURS - 1
                    if far < nearest[k] and entry[at].place >= 0:
                        while k > 0 and far < nearest[k - 1]:
                            nearest[k], places[k] = nearest[k - 1], places[k - 1]
                            k -= 1
                        nearest[k], places[k] = far, entry[at].place
                    at = entry[at].next
            for k in range(NEIGHBOURS - 1):
                if places[k] >= 0:
                    votes[places[k]] += (1 - <double>nearest[k] / (nearest[NEIGHBOURS - 1] + 1)) ** 2
