"""Dijkstra's algorithm, on a graph that may have parallel edges."""

import numpy as np


def lightest(int count, const Py_ssize_t[:, ::1] ends, const double[:, ::1] costs, int start):
    """The paths from `start` with the least sum of the edges' first cost. Edges of infinite cost are closed.

    Returns each node's sums of all the costs, the edge that leads to it or -1, and the nodes reached, nearest first.
    """
    cdef Py_ssize_t edges = ends.shape[0], half, node, other, size = 1, reached = 0, k, child
    results = np.full((count, costs.shape[1]), np.inf), np.full(count, -1), np.empty(count, np.intp)
    cdef double[:, ::1] sums = results[0]
    cdef Py_ssize_t[::1] via = results[1], order = results[2]
    cdef Py_ssize_t[::1] first = np.full(count, -1), following = np.empty(2 * edges + 1, np.intp)
    cdef Py_ssize_t[::1] heap = np.empty(2 * edges + 2, np.intp)
    cdef double[::1] keys = np.empty(2 * edges + 2)
    cdef double key, total
    with nogil:
        for half in range(2 * edges):
            node = ends[half // 2, half % 2]
            following[half], first[node] = first[node], half
        sums[start, :] = 0
        heap[0], keys[0] = start, 0
        while size:
            node, key, size, k = heap[0], keys[0], size - 1, 0
            while True:
                child = 2 * k + 1 + (2 * k + 2 < size and keys[2 * k + 2] < keys[2 * k + 1])
                if child >= size or keys[size] <= keys[child]:
                    break
                heap[k], keys[k], k = heap[child], keys[child], child
            heap[k], keys[k] = heap[size], keys[size]
            if key > sums[node, 0]:
                continue
            order[reached], half = node, first[node]
            reached += 1
            while half >= 0:
                other, total = ends[half // 2, 1 - half % 2], key + max(costs[half // 2, 0], 0.0)
                if total < sums[other, 0]:
                    for k in range(1, costs.shape[1]):
                        sums[other, k] = sums[node, k] + costs[half // 2, k]
                    sums[other, 0], via[other], k, size = total, half // 2, size, size + 1
                    while k and total < keys[(k - 1) // 2]:
                        heap[k], keys[k], k = heap[(k - 1) // 2], keys[(k - 1) // 2], (k - 1) // 2
                    heap[k], keys[k] = other, total
                half = following[half]
    return results[0], results[1], results[2][:reached]
