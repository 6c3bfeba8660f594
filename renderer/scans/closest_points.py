"""Closest-point queries against a scan, through a k-d tree of its points or of samples of its triangles."""

import numpy as np
from scipy.spatial import KDTree

from renderer.core.arrays import unit
from renderer.core.scan import Scan
from renderer.scans.neighbours import jittered, scatter_matrices

CANDIDATES, CHUNK = 4, 2**16
FEWEST_SAMPLES, MOST_SAMPLES = 200_000, 2_000_000


class Surface:
    """A cloud is its points. A mesh is sampled by area, and its distances are to the nearest samples' triangles."""

    def __init__(self, scan: Scan, origin: np.ndarray, rng: np.random.Generator, samples: int | None = None) -> None:
        self.points, self._corners = scan.positions - origin, None
        if scan.faces is not None:
            self._corners = self.points[scan.faces]
            self._crosses = np.cross(*(self._corners[:, 1:] - self._corners[:, :1]).swapaxes(0, 1))
            area_cdf = np.cumsum(np.linalg.norm(self._crosses, axis=1) + 1e-300)
            count = samples or int(np.clip(len(scan.faces), FEWEST_SAMPLES, MOST_SAMPLES))
            stratified = (np.arange(count) + rng.random(count)) * (area_cdf[-1] / count)
            self._faces = np.searchsorted(area_cdf, stratified).clip(max=len(area_cdf) - 1)
            barycentrics = rng.dirichlet(np.ones(3), count)
            self.points = np.einsum("nc,ncx->nx", barycentrics, self._corners[self._faces])
        self._tree = KDTree(jittered(self.points), balanced_tree=False, compact_nodes=False)

    def nearest(self, queries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distances to the nearest of `points`, and their numbers."""
        return self._tree.query(queries, workers=-1)

    def distances(self, queries: np.ndarray) -> np.ndarray:
        if self._corners is None:
            return self.nearest(queries)[0]
        from trimesh.triangles import closest_point

        found, size = [], np.ptp(self.points, axis=0).max() or 1
        for chunk in np.array_split(queries, len(queries) // CHUNK + 1):
            bounds, numbers = self._tree.query(chunk, CANDIDATES, workers=-1)
            # Its tolerances are absolute, so the work is done at a large size and around the origin.
            corners = (self._corners[self._faces[numbers]] - chunk[:, None, None]).reshape(-1, 3, 3) * (1e4 / size)
            with np.errstate(all="ignore"):
                exact = np.linalg.norm(closest_point(corners, np.zeros((len(corners), 3))), axis=1) * (size / 1e4)
            found.append(np.fmin(exact.reshape(bounds.shape), bounds).min(axis=1))
        return np.concatenate(found)

    def normals(self, numbers: np.ndarray) -> np.ndarray:
        """Unoriented normals at some of `points`: those of their triangles, or by PCA of their neighbours."""
        if self._corners is not None:
            crosses = self._crosses[self._faces[numbers]]
            return unit(crosses)
        _, neighbours = self._tree.query(self.points[numbers], np.arange(min(16, len(self.points))) + 1, workers=-1)
        return np.linalg.eigh(scatter_matrices(self.points[neighbours]))[1][..., 0]
