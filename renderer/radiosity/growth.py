"""The shading network over surface points and the kernel network over rays, and a round in which both grow."""

import numpy as np

from renderer.radiosity.network import Matches, Network
from renderer.scene.shapes import placement

# isort: split
from kernels.radiosity.sampling import NOWHERE

WIDTH, DISC = 2.3, 2.2
"""A cell's Gaussian, and the disc that its samples come from, in the root mean square distances of its own samples."""
NORMAL_WEIGHT, RAY_NORMAL_WEIGHT = 3.0, 8.0
"""What a unit of difference between normals counts as, in the shading cells' usual radius."""
OUTSIDE = 3.5
"""Radii from its cell, beyond which a sample is outside the network."""
CRAMPED = 3.0
LONGEST_EDGE = 7.0
OPEN_SKY, CURVATURE, UNLIT = 0.003, 0.6, 0.08
"""In the shading cells' resource term: what a cell with nothing near it counts as, what curvature adds, and the share
that is left to a cell without light."""
_SKEW = placement(rotate=(4.1, 3.3, 2.7))[:3, :3].astype(np.float32)


def _sides(normals: np.ndarray) -> np.ndarray:
    """The nearest of six directions, skewed so that no usual wall lies between two."""
    skewed = normals @ _SKEW
    x, y, z = sizes = np.abs(skewed.T)
    return np.sign(skewed) * (sizes >= np.maximum(np.maximum(x, y), z)).T


class Networks:
    """A shading cell's centre is a point, its normal, and the side that the normal faces; so the two faces of a wall
    never share a cell, however large. A kernel cell's is a ray's two ends and their normals.

    A shading cell remembers a true point of the surface with its normal, its radius, and its coefficients.
    """

    def __init__(self, shading: Network, kernel: Network, size: float, unit: float) -> None:
        """`size` is the scene's, and `unit` the shading cells' usual radius."""
        self.shading, self.kernel, self.size, self.unit = shading, kernel, size, unit
        self.coarsest = size
        """A limit on the unit, which a vast ground would otherwise set."""

    @classmethod
    def seeded(cls, shading: Network, kernel: Network, size: float, samples: np.ndarray) -> "Networks":
        """One cell each, from which the first simplex grows."""
        networks, first = cls(shading, kernel, size, size / 8), samples[:1]
        shading.centers, kernel.centers = networks._points(first), networks.rays(first)
        memory = {"points": first["receiver"], "normals": first["receiver_normal"], "radii": np.full(1, size / 8)}
        shading.memory = memory | {"direct": np.zeros((1, 3)), "indirect": np.zeros((1, 3))}
        return networks

    def _points(self, samples: np.ndarray) -> np.ndarray:
        normals = samples["receiver_normal"]
        return np.hstack(
            [samples["receiver"], NORMAL_WEIGHT * self.unit * normals, self.size * _sides(normals)], dtype=np.float32
        )

    def rays(self, samples: np.ndarray) -> np.ndarray:
        """Source, receiver, and their normals."""
        weight = np.float32(RAY_NORMAL_WEIGHT * self.unit)
        return np.hstack(
            [
                samples["source"],
                samples["receiver"],
                weight * samples["source_normal"],
                weight * samples["receiver_normal"],
            ]
        )

    def train_shading(self, samples: np.ndarray, more: int, walls: np.ndarray) -> None:
        """Move the cells, put them back on the surface, and add about `more`. With 0, the cells stay for a basis.

        `walls` are those around each cell, as in `Basis`.
        """
        network, samples = self.shading, samples[samples["receiver_cell"] != NOWHERE]
        points, memory = self._points(samples), network.memory
        cells = network.match(points).cells
        squares = np.square(points - network.centers[cells]).sum(axis=1)
        is_outside = squares > (OUTSIDE * memory["radii"][cells]) ** 2 + (NORMAL_WEIGHT * self.unit) ** 2
        # So is a sample with another surface close by, if its cell is far too large, as on the ground in a house.
        lengths = np.linalg.norm(samples["source"] - samples["receiver"], axis=1)
        is_cramped = (samples["source_cell"] != NOWHERE) & (
            memory["radii"][cells] > CRAMPED * np.maximum(lengths, self.unit)
        )
        # And one behind its cell's walls. It would draw the cell out of its room, on a floor that runs under them.
        planes, offsets = walls[cells], samples["receiver"] - memory["points"][cells]
        is_outside |= is_cramped | (np.einsum("nwx,nx->nw", planes[..., :3], offsets) < planes[..., 3]).any(axis=1)
        matches = Matches.of(np.where(is_outside, -1, cells), len(network))

        nearness = (samples["source_cell"] != NOWHERE) * memory["radii"][cells] / (lengths + memory["radii"][cells])
        light = (samples["direct"] + samples["first_bounce"] + samples["later_bounces"]).sum(axis=1)
        means, variances = network.summarise(matches, np.column_stack([points, nearness, light]))
        network.adapt(matches, means[:, :-2])
        hits, spread = (
            matches.hits,
            np.sqrt(variances[:, :3].sum(axis=1) * matches.hits / np.maximum(matches.hits - 1, 1)),
        )
        radii = np.where(hits > 3, np.maximum(spread, 0.5 * memory["radii"]), 0.6 * memory["radii"]).clip(
            1e-5 * self.size, self.size
        )
        self._settle(samples, points, matches)
        memory["radii"] = radii

        # Indirect light changes quickly where other surfaces are near and where this one curves (Ward et al. 1988).
        turning = np.sqrt(variances[:, 3:6].sum(axis=1)) / (NORMAL_WEIGHT * self.unit)
        lit = means[:, -1] / (means[:, -1] + 0.1 * np.median(light[light > 0]) if light.any() else 1)
        resources = radii * (OPEN_SKY + means[:, -2] + CURVATURE * turning) * (UNLIT + lit)
        if more:
            allowed = LONGEST_EDGE * np.sqrt(variances[:, :6].sum(axis=1) + 0.25 * radii**2)
            network.cut(allowed)
            network.insert(resources, more, points, matches)
            self._adopt(samples[is_outside], points[is_outside], cells[is_outside], max(more // 3, 4))
            self._settle_new(len(hits), samples, points)
        network.delete(np.pad(hits == 0, (0, len(network) - len(hits))))
        self._rescale(min(float(np.median(network.memory["radii"])), self.coarsest))

    def _settle(self, samples: np.ndarray, points: np.ndarray, matches: Matches) -> None:
        """Each cell's true point becomes the sample that is nearest to its centre."""
        network, own = self.shading, matches.order[matches.starts[0] :]
        squares = np.square(points[own] - network.centers[matches.cells[own]]).sum(axis=1)
        nearest = own[
            np.lexsort([squares, matches.cells[own]])[matches.starts[:-1][matches.hits > 0] - matches.starts[0]]
        ]
        self._put(matches.hits > 0, samples[nearest])

    def _put(self, cells: np.ndarray | slice, samples: np.ndarray) -> None:
        """A cell takes the light at its new place. That of its parents or its old place may lie behind a wall."""
        for name, field in (("points", "receiver"), ("normals", "receiver_normal"), ("indirect", "indirect")):
            self.shading.memory[name][cells] = samples[field]

    def _settle_new(self, old: int, samples: np.ndarray, points: np.ndarray) -> None:
        """The middle of an edge is not on a curved surface."""
        from scipy.spatial import KDTree

        network = self.shading
        nearest = KDTree(points, balanced_tree=False, compact_nodes=False).query(network.centers[old:])[1]
        self._put(slice(old, None), samples[nearest])

    def _adopt(self, samples: np.ndarray, points: np.ndarray, cells: np.ndarray, most: int) -> None:
        """Cells for samples outside the network: one for each cell that they fell to, and each side.

        Half go where most lit samples are. The rest go to the last, which are the new surfaces that scouts found.
        """
        groups = cells * 27 + (_sides(samples["receiver_normal"]) @ [9, 3, 1] + 13).astype(int)
        _, firsts, group_of = np.unique(groups, return_index=True, return_inverse=True)
        lit = np.bincount(group_of, samples["direct"].any(axis=1) | samples["first_bounce"].any(axis=1), len(firsts))
        ranked, network = firsts[np.argsort(-lit, kind="stable")], self.shading
        chosen = np.concatenate([ranked[: most // 2], np.sort(ranked[most // 2 :])[::-1]])[:most]
        added = network.add(points[chosen], cells[chosen, None])
        network.memory["radii"][added] = np.minimum(network.memory["radii"][added], 2 * self.unit)

    def _rescale(self, unit: float) -> None:
        self.shading.centers[:, 3:6] *= unit / self.unit
        self.kernel.centers[:, 6:] *= unit / self.unit
        self.unit = unit

    def train_kernel(self, samples: np.ndarray, more: int) -> None:
        """On the rays that carry light. A cell's resource term is the light that it carries, and more where that is
        uneven, times its size."""
        light = (samples["first_bounce"] + samples["later_bounces"]).sum(axis=1)
        is_lit = (samples["source_cell"] != NOWHERE) & (light > 0)
        if not is_lit.any():
            return
        network, rays = self.kernel, self.rays(samples[is_lit])
        matches = network.match(rays)
        means, variances = network.summarise(matches, np.column_stack([rays, np.sqrt(light[is_lit])]))
        network.adapt(matches, means[:, :-1])
        hits, radii = matches.hits, np.sqrt(variances[:, :-1].sum(axis=1))
        if more:
            network.cut(0.5 * LONGEST_EDGE * radii)
            network.insert(hits * (means[:, -1] + np.sqrt(variances[:, -1])) * radii, more, rays, matches)
        network.delete(np.pad(hits == 0, (0, len(network) - len(hits))))
