"""The shading network over surface points and the kernel network over rays, and a round in which both grow.

A cell's resource term is its error estimate: new cells are inserted where it is highest.
"""

import numpy as np

from renderer.device.backend import Buffer
from renderer.device.grouping import grouped
from renderer.device.pacing import launch_light
from renderer.device.rows import Rows
from renderer.radiosity.network import Network
from renderer.radiosity.search import Search, nearest_samples

# isort: split
from kernels.radiosity import growth as kernels
from kernels.radiosity.growth import POINT_DIMS, RAY_DIMS, SIDES, Link, Outsiders, Receiver, ShadingCell

WIDTH, DISC = 2.3, 2.2
"""The width of a cell's Gaussian, and the radius of the disc that its samples come from. Both are multiples of the
cell's radius, which is the standard deviation of its samples' positions."""
NORMAL_WEIGHT, RAY_NORMAL_WEIGHT = 3.0, 8.0
"""What a unit of difference between normals counts as, in the shading cells' usual radius."""
LONGEST_EDGE = 7.0
"""In standard deviations of a cell's samples. A longer edge bridges a gap or a crease, and is cut."""
OPEN_SKY, CURVATURE, UNLIT = 0.003, 0.6, 0.08
"""In the shading cells' resource term: what a cell with nothing near it counts as, what curvature adds, and the share
that is left to a cell without light."""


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
    def seeded(cls, size: float, samples: Rows) -> "Networks":
        """One cell each, at the first sample that met a surface. The first simplex grows from there."""
        device = samples.device
        shading, kernel = (Network(device, np.zeros((0, 1)), np.zeros((0, corners))) for corners in (3, 5))
        networks = cls(shading, kernel, size, size / 8)
        (receivers, cells), (links, _) = networks._receivers(samples), networks._links(samples)
        met = Network(device, np.zeros((1, POINT_DIMS)), shading.simplices).match(receivers, cells)
        first = met.members(np.zeros(1, int), np.zeros(1, int)) if met.sizes[0] else np.zeros(1, int)
        shading.centers, kernel.centers = receivers.pick(first)[:, :POINT_DIMS], links.pick(first)[:, :RAY_DIMS]
        sample = samples.pick(first)
        memory = {"points": sample["receiver"], "normals": sample["receiver_normal"], "radii": np.full(1, size / 8)}
        shading.memory = memory | {"direct": np.zeros((1, 3)), "indirect": np.zeros((1, 3))}
        return networks

    def _receivers(self, samples: Rows) -> tuple[Rows, Buffer]:
        """A `Receiver` for each sample, and room for its cell."""
        device, weights = samples.device, (NORMAL_WEIGHT * self.unit, self.size)
        receivers, cells = Rows.floats(device, len(samples), Receiver.size), device.zeros(len(samples), np.int32)
        launch_light(device, kernels.describe_receivers, len(samples), *weights, samples.words, receivers.words, cells)
        return receivers, cells

    def _links(self, samples: Rows) -> tuple[Rows, Buffer]:
        device = samples.device
        links, cells = Rows.floats(device, len(samples), Link.size), device.zeros(len(samples), np.int32)
        self.describe_links(samples, links, cells)
        return links, cells

    def describe_links(self, samples: Rows, links: Rows, cells: Buffer) -> None:
        """Write a `Link` for each sample, and mark in `cells` those that carry no light as LEFT_OUT."""
        weight, links.count = RAY_NORMAL_WEIGHT * self.unit, len(samples)
        launch_light(samples.device, kernels.describe_links, len(samples), weight, samples.words, links.words, cells)

    def _find_outsiders(self, samples: Rows, receivers: Rows, cells: Buffer, walls: Buffer) -> Rows:
        """Unmatch the receivers that are outside the shading network. Gives `Outsiders` for each cell and side."""
        network, device = self.shading, samples.device
        records = np.zeros(len(network), ShadingCell.dtype)
        records["center"], records["position"] = network.centers, network.memory["points"]
        records["radius"] = network.memory["radii"]
        outsiders = Rows.zeros(device, len(network) * SIDES, Outsiders.dtype)
        given = len(samples), self.unit, NORMAL_WEIGHT * self.unit, samples.words, device.upload(records), walls
        launch_light(device, kernels.find_outsiders, len(samples), *given, receivers.words, cells, outsiders.words)
        return outsiders

    def train_shading(self, samples: Rows, more: int, walls: Buffer) -> None:
        """Move the cells, put them back on the surface, and add about `more`. With 0, the cells stay for a basis.

        `walls` are those around each cell, from `walls_around`.
        """
        network, memory, (receivers, cells) = self.shading, self.shading.memory, self._receivers(samples)
        Search(network.device, network.centers).match(receivers, cells)
        outsiders = self._find_outsiders(samples, receivers, cells, walls)
        matches = grouped(network.device, cells, len(samples), len(network))

        means, variances = network.summarise(matches, receivers)
        network.adapt(matches, means[:, :POINT_DIMS])
        counts, (nearness, light) = matches.sizes, means[:, POINT_DIMS:].T
        spread = np.sqrt(variances[:, :3].sum(axis=1) * counts / np.maximum(counts - 1, 1))
        radii = np.where(counts > 3, np.maximum(spread, 0.5 * memory["radii"]), 0.6 * memory["radii"])
        radii = radii.clip(1e-5 * self.size, self.size)
        has_samples = self._snap_to_surface(0, samples, receivers, cells)
        memory["radii"] = radii

        # As in irradiance caching (Ward et al. 1988): indirect light changes quickly near other surfaces, and where
        # this one curves.
        curvature = np.sqrt(variances[:, 3:6].sum(axis=1)) / (NORMAL_WEIGHT * self.unit)
        lit = light / (light + 0.1 * np.median(light[light > 0]) if (light > 0).any() else 1)
        resources = radii * (OPEN_SKY + nearness + CURVATURE * curvature) * (UNLIT + lit)
        if more:
            allowed = LONGEST_EDGE * np.sqrt(variances[:, :6].sum(axis=1) + 0.25 * radii**2)
            network.cut(allowed)
            network.insert(resources, more, receivers, matches)
            self._insert_at_outsiders(outsiders.download(), receivers, max(more // 3, 4))
        if len(network) > len(counts):
            # The middle of an edge is not on a curved surface. The new cells share all samples among themselves.
            Search(network.device, network.centers[len(counts) :]).match(receivers, cells)
            has_samples = np.concatenate([has_samples, self._snap_to_surface(len(counts), samples, receivers, cells)])
        network.delete(~has_samples)
        self._rescale(min(float(np.median(network.memory["radii"])), self.coarsest))

    def _snap_to_surface(self, first: int, samples: Rows, receivers: Rows, cells: Buffer) -> np.ndarray:
        """Make each shading cell's true point its sample nearest to its centre, and give whether it has any.

        This is for the cells from `first` on, and `cells` counts from there. A cell takes the light at its new place.
        That of its parents or its old place may lie behind a wall.
        """
        numbers = nearest_samples(self.shading.centers[first:], receivers, cells)
        nearest = samples.pick(numbers[numbers >= 0])
        for name, field in (("points", "receiver"), ("normals", "receiver_normal"), ("indirect", "indirect")):
            self.shading.memory[name][first:][numbers >= 0] = nearest[field]
        return numbers >= 0

    def _insert_at_outsiders(self, outsiders: np.ndarray, receivers: Rows, most: int) -> None:
        """Cells for samples outside the network: one for each cell that they fell to, and each side.

        Half go where most lit samples are. The rest go to the last, which are on newly found surfaces.
        """
        network, groups = self.shading, np.flatnonzero(outsiders["earliness"])
        ranked = groups[np.argsort(-outsiders["lit"][groups], kind="stable")]
        rest = ranked[most // 2 :]
        chosen = np.concatenate([ranked[: most // 2], rest[np.argsort(outsiders["earliness"][rest])]])[:most]
        centers = receivers.pick(len(receivers) - outsiders["earliness"][chosen])[:, :POINT_DIMS]
        added = network.add(centers, chosen[:, None] // SIDES)
        network.memory["radii"][added] = np.minimum(network.memory["radii"][added], 2 * self.unit)

    def _rescale(self, unit: float) -> None:
        self.shading.centers[:, 3:6] *= unit / self.unit
        self.kernel.centers[:, 6:] *= unit / self.unit
        self.unit = unit

    def train_kernel(self, samples: Rows, more: int) -> None:
        """On the rays that carry light. A cell's resource term is the light that it carries, and more where that is
        uneven, times its size."""
        network, (links, cells) = self.kernel, self._links(samples)
        matches = network.match(links, cells)
        if not matches.sizes.any():
            return
        means, variances = network.summarise(matches, links)
        network.adapt(matches, means[:, :RAY_DIMS])
        counts, radii = matches.sizes, np.sqrt(variances[:, :RAY_DIMS].sum(axis=1))
        if more:
            network.cut(0.5 * LONGEST_EDGE * radii)
            network.insert(counts * (means[:, -1] + np.sqrt(variances[:, -1])) * radii, more, links, matches)
        network.delete(np.pad(counts == 0, (0, len(network) - len(counts))))
