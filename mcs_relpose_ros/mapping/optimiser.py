"""Gauss-Newton on the pose graph. A node moves by a shift, a turn about the map's axes, and a change of its size."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from mcs_relpose_ros.mapping.graph import Graph, Kind
from mcs_relpose_ros.mapping.worker import give_way

DOWN_SIGMA = 0.01  # radians: the accelerometer's bias makes neighbours err alike
SHARED = 3.0  # on a node's doubt about its scale, which is mostly its neighbours' too
LOSS_WIDTH = 30.0  # the squared error from which a loop or a guess pulls less
DENSE = 25  # nodes
CONVERGED = 0.1  # the fall of the cost


def optimise(graph: Graph, free: np.ndarray, iterations: int) -> dict[int, float]:
    """Move the nodes marked `free`. Returns the squared error of each edge at them, by its id."""
    nodes, ends = graph.nodes, graph.rows(graph.edges["ends"])
    used = free[ends].any(axis=1)
    edges, ends, rows = graph.edges[used], ends[used], np.flatnonzero(free)
    if not len(edges):
        return {}
    whiteners = np.linalg.inv(np.linalg.cholesky(edges["covariance"] + 1e-12 * np.eye(7)))
    blocks = np.where(free, np.cumsum(free) - 1, -1)[ends]
    for _ in range(iterations):
        give_way()
        errors, jacobians = linearise(nodes, edges, ends)
        errors, jacobians = whiteners @ errors[..., None], whiteners[:, None] @ jacobians
        squares = np.square(errors).sum(axis=(1, 2))
        weights = np.where(edges["kind"] == Kind.STEP, 1, np.minimum(1, np.sqrt(LOSS_WIDTH / (squares + 1e-12))))
        transposed = weights[:, None, None, None] * jacobians.transpose(0, 1, 3, 2)
        diagonal, gradient = _priors(nodes[rows], graph.level)
        moving = blocks >= 0
        np.add.at(gradient, blocks[moving], (transposed @ errors[:, None])[moving][..., 0])
        edge, first, second = np.nonzero(moving[:, :, None] & moving[:, None])
        products = np.concatenate([diagonal, transposed[edge, first] @ jacobians[edge, second]])
        own = np.arange(len(rows))
        step = -_solve(products, np.append(own, blocks[edge, first]), np.append(own, blocks[edge, second]), gradient)
        if not np.isfinite(step).all():
            break
        nodes["pose"][rows, :3, 3] += step[:, :3]
        nodes["pose"][rows, :3, :3] = Rotation.from_rotvec(step[:, 3:6]).as_matrix() @ nodes["pose"][rows, :3, :3]
        nodes["size"][rows] += np.clip(step[:, 6], -1, 1)
        if -np.vdot(step, gradient) < CONVERGED:
            break
    squares = np.square(whiteners @ _errors(nodes, edges, ends)[0][..., None]).sum(axis=(1, 2))
    return dict(zip(edges["id"].tolist(), squares.tolist(), strict=True))


def linearise(nodes: np.ndarray, edges: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges' errors (n, 7), and their derivatives (n, 2, 7, 7) by either end, for small errors of rotation."""
    errors, back, shrunk, way = _errors(nodes, edges, ends)
    jacobians = np.zeros((len(edges), 2, 7, 7))
    jacobians[:, 1, :3, :3], jacobians[:, 1, 3:6, 3:6], jacobians[:, 1, 6, 6] = shrunk, back, 1
    jacobians[:, 0] = -jacobians[:, 1]
    jacobians[:, 0, :3, 3:6], jacobians[:, 0, :3, 6] = _skews(way) @ back, -way
    return errors, jacobians


def _errors(nodes: np.ndarray, edges: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, ...]:
    (first, second), (size, other_size) = nodes["pose"][ends.T], nodes["size"][ends.T]
    back = first[:, :3, :3].transpose(0, 2, 1)
    shrunk = np.exp(-size)[:, None, None] * back
    way = (shrunk @ (second[:, :3, 3:] - first[:, :3, 3:]))[..., 0]
    turns = _logs(back @ second[:, :3, :3] @ edges["pose"][:, :3, :3].transpose(0, 2, 1))
    errors = np.column_stack([way - edges["pose"][:, :3, 3], turns, other_size - size - edges["size"]])
    return errors, back, shrunk, way


def _priors(nodes: np.ndarray, level: bool) -> tuple[np.ndarray, np.ndarray]:
    """What each node knows alone: a metre and gravity. The damping holds a piece that is tied to nothing."""
    diagonal, gradient = np.tile(1e-7 * np.eye(7), (len(nodes), 1, 1)), np.zeros((len(nodes), 7))
    weights = (nodes["size_sigma"] > 0) / (SHARED * nodes["size_sigma"] + 1e-9) ** 2
    diagonal[:, 6, 6] += weights
    gradient[:, 6] = weights * nodes["size"]
    if level:
        down = (nodes["pose"][:, :3, :3] @ nodes["down"][..., None])[..., 0]
        diagonal[:, (3, 4), (3, 4)] += down.any(axis=1, keepdims=True) / DOWN_SIGMA**2
        gradient[:, 3], gradient[:, 4] = down[:, 1] / DOWN_SIGMA**2, -down[:, 0] / DOWN_SIGMA**2
    return diagonal, gradient


def _solve(blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The system is the sum of 7x7 blocks at these rows and columns."""
    count = len(gradient)
    try:
        if count <= DENSE:
            dense = np.zeros((count, count, 7, 7))
            np.add.at(dense, (rows, columns), blocks)
            return np.linalg.solve(dense.transpose(0, 2, 1, 3).reshape(7 * count, -1), gradient.ravel()).reshape(-1, 7)
        cells, where = np.unique(rows * count + columns, return_inverse=True)
        summed = sparse.csr_matrix((np.ones(len(where)), (where, np.arange(len(where))))) @ blocks.reshape(-1, 49)
        starts = np.searchsorted(cells, count * np.arange(count + 1))
        matrix = sparse.bsr_matrix((summed.reshape(-1, 7, 7), cells % count, starts), shape=(7 * count, 7 * count))
        factors = splu(matrix.tocsr().T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except (RuntimeError, np.linalg.LinAlgError):  # singular
        return np.full(gradient.shape, np.nan)
    return factors.solve(gradient.ravel()).reshape(-1, 7)


def _logs(rotations: np.ndarray) -> np.ndarray:
    axes = rotations[:, (2, 0, 1), (1, 2, 0)] - rotations[:, (1, 2, 0), (2, 0, 1)]
    sines = np.sqrt(np.square(axes).sum(axis=1)) + 1e-30
    return axes * (np.arctan2(sines, np.trace(rotations, axis1=1, axis2=2) - 1) / sines)[:, None]


def _skews(vectors: np.ndarray) -> np.ndarray:
    skews = np.zeros((len(vectors), 3, 3))
    skews[:, (2, 0, 1), (1, 2, 0)], skews[:, (1, 2, 0), (2, 0, 1)] = vectors, -vectors
    return skews
