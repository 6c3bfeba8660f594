"""A picture of both networks as they grow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from renderer.core.color import linear_to_srgb
from renderer.radiosity.growth import Networks
from renderer.scene.framing import Pose

STAGES, MOST_RAYS = 4, 700


@dataclass
class Snapshot:
    points: np.ndarray
    normals: np.ndarray
    light: np.ndarray
    triangles: np.ndarray
    rays: np.ndarray

    @classmethod
    def of(cls, networks: Networks) -> "Snapshot":
        memory, rays = networks.shading.memory, networks.kernel.centers[:, :6].reshape(-1, 2, 3).copy()
        light = memory["direct"] + memory["indirect"]
        return cls(memory["points"].copy(), memory["normals"].copy(), light, networks.shading.simplices, rays)


def growth_figure(snapshots: list[Snapshot], pose: Pose, aspect: float, is_flat: bool) -> Any:
    """As a camera in the device's space sees them. Cells that face away or are dark are left out."""
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.figure import Figure

    def seen(points: np.ndarray) -> np.ndarray:
        x, y, z = np.moveaxis((points - pose.position) @ np.array([pose.right, pose.up, pose.forward]).T, -1, 0)
        return np.stack([x, y], -1) / np.where(z > 0, 1 if is_flat else z, np.nan)[..., None] / pose.height

    counts = np.array([len(snapshot.points) for snapshot in snapshots])
    chosen = [snapshots[np.abs(counts - counts[-1] / 4**k).argmin()] for k in range(STAGES - 1, 0, -1)] + snapshots[-1:]
    figure = Figure((3.4 * STAGES, 0.7 + 6.8 / aspect), layout="constrained")
    white = np.quantile(snapshots[-1].light.max(axis=1), 0.95) + 1e-30
    for snapshot, (above, below) in zip(chosen, figure.subplots(2, STAGES).T, strict=True):
        towards = -pose.forward if is_flat else pose.position - snapshot.points
        is_facing, corners = (snapshot.normals * towards).sum(axis=1) > 0, snapshot.triangles
        if snapshot.light.any():  # the insides of solids would hide the rest
            is_facing &= snapshot.light.max(axis=1) > 0.005 * white
        corners = corners[is_facing[corners].all(axis=1)]
        corners = corners[np.argsort(-snapshot.points[corners].mean(axis=1) @ pose.forward)]
        colors = linear_to_srgb((snapshot.light[corners].mean(axis=1) / white).clip(0.03, 1))
        above.add_collection(
            PolyCollection(list(seen(snapshot.points[corners])), facecolors=colors, edgecolors="#222", linewidths=0.3)
        )
        above.plot(*seen(snapshot.points[is_facing]).T, ".", color="#c33", markersize=2)
        rays = seen(snapshot.rays[:: len(snapshot.rays) // MOST_RAYS + 1])
        below.add_collection(LineCollection(list(rays), colors="#258", linewidths=0.4, alpha=0.5))
        below.plot(*rays[:, 1].T, ".", color="#c33", markersize=2)
        for axes, title in ((above, f"shading: {len(snapshot.points):,}"), (below, f"kernel: {len(snapshot.rays):,}")):
            axes.set(
                xlim=(-aspect / 2, aspect / 2), ylim=(-0.5, 0.5), aspect=1, xticks=[], yticks=[], title=f"{title} cells"
            )
    return figure
