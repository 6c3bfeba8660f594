"""The dissertation's Flatland experiments: how well ISGCS and hierarchical radiosity hold a kernel with few links.

    python benchmarks/flatland.py

In Flatland, surfaces are edges, and the kernel times the emitted light is a function of two places along them. Both
methods may evaluate that function anywhere, and the error is the root mean square over a fine grid.
"""

import heapq
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
import subjects
from run import Row, main

from renderer.device.backend import select_device
from renderer.radiosity.approximation import Approximation

Kernel = Callable[[np.ndarray], np.ndarray]
LINKS, SEEDS, SIDE = (16, 100, 500), 3, 256
GAP = 0.04
"""Between the edges at the corner. Where they meet, the square of the kernel has no finite integral."""


def kernel_of(
    edges: list[list[list[float]]], emissions: list[float], blocker: list[list[float]] | None = None
) -> Kernel:
    """Two edges, each on a half of [0, 1], with their fronts to the left. Takes (N, 2) sources and receivers."""
    starts, spans = np.array(edges)[:, 0], np.diff(edges, axis=1)[:, 0]
    normals = spans[:, ::-1] * [-1, 1] / np.linalg.norm(spans, axis=1, keepdims=True)

    def kernel(places: np.ndarray) -> np.ndarray:
        edge = (places >= 0.5).astype(int)
        x, y = (starts[edge] + (2 * places - edge)[..., None] * spans[edge]).swapaxes(0, 1)
        distances = np.linalg.norm(y - x, axis=1) + 1e-12
        cosines = np.einsum("nex,nx->ne", normals[edge], y - x) * [1, -1] / distances[:, None]
        values = np.take(emissions, edge[:, 0]) * cosines.clip(min=0).prod(axis=1) / (2 * distances)
        if blocker:
            (left, height), (right, _) = blocker
            crossing = x[:, 0] + (y - x)[:, 0] * (height - x[:, 1]) / ((y - x)[:, 1] + 1e-12)
            values *= (crossing < left) | (crossing > right)
        return values[:, None]

    return kernel


SCENES = {
    "corner": kernel_of([[[0, 1], [0, GAP]], [[GAP, 0], [1, 0]]], [1, 0.3]),
    "blocker": kernel_of([[[1, 1], [0, 1]], [[0, 0], [1, 0]]], [1, 0.3], [[0.35, 0.5], [0.65, 0.5]]),
}


def hierarchical(truth: np.ndarray, links: int) -> np.ndarray:
    """Constant links between halves of halves of the edges (Hanrahan et al. 1991), as a picture.

    It is given more than a real one has: exact means, no links between edges that cannot see each other, and an oracle
    that always halves the end of the link which lowers the true error most.
    """

    def halves(link: tuple[int, ...], axis: int) -> list[tuple[int, ...]]:
        low, high = link[2 * axis : 2 * axis + 2]
        return [
            (*link[: 2 * axis], *span, *link[2 * axis + 2 :])
            for span in ((low, (low + high) // 2), ((low + high) // 2, high))
        ]

    def error(link: tuple[int, ...]) -> float:
        block = truth[link[0] : link[1], link[2] : link[3]]
        return block.var() * block.size if block.size else np.inf

    def entry(link: tuple[int, ...]) -> tuple[float, int, tuple[int, ...]]:
        after = [sum(map(error, halves(link, axis))) for axis in range(2)]
        # A share of the error itself counts too, or a link whose halves happen to be alike would never be split.
        return min(after) - 1.1 * error(link), int(np.argmin(after)), link

    def carries_light(link: tuple[int, ...]) -> bool:
        return bool(truth[link[0] : link[1], link[2] : link[3]].any())

    ends = ((0, len(truth) // 2), (len(truth) // 2, len(truth)))
    heap = sorted(entry(link) for link in ((*a, *b) for a, b in product(ends, ends)) if carries_light(link))
    while len(heap) < links:
        _, axis, link = heapq.heappop(heap)
        for half in filter(carries_light, halves(link, axis)):
            heapq.heappush(heap, entry(half))
    picture = np.zeros_like(truth)
    for _, _, (a, b, c, d) in heap:
        picture[a:b, c:d] = truth[a:b, c:d].mean()
    return picture


def grown(kernel: Kernel, places: np.ndarray, links: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The network's picture and its centres. Like the baseline, it knows that an edge does not light itself."""

    def between_edges(places: np.ndarray) -> np.ndarray:
        return np.where((places[:, :1] < 0.5) != (places[:, 1:] < 0.5), kernel(places), np.nan)

    found = Approximation(select_device("cpu"), between_edges, np.array([[0, 0], [1, 1]]), 2, seed).grow(links)
    return np.where(np.isnan(between_edges(places)), 0, found(places).clip(min=0)), found.network.centers


def kernels(_: list[Path], folder: Path) -> Iterator[Row]:
    """Errors as shares of the kernel's peak. Also draws docs/images/flatland.png."""
    from matplotlib.figure import Figure

    places, figure = (np.argwhere(np.ones((SIDE, SIDE))) + 0.5) / SIDE, Figure((14, 4.4), layout="constrained")
    for (name, kernel), row in zip(SCENES.items(), figure.subplots(len(SCENES), 1 + 2 * len(LINKS)), strict=True):
        truth = kernel(places).reshape(SIDE, SIDE)
        panels = [(name, truth, np.zeros((0, 2)))]
        for links in LINKS:
            baseline, runs = hierarchical(truth, links), [grown(kernel, places, links, seed) for seed in range(SEEDS)]
            peer, *own = (
                np.sqrt(np.mean((p.reshape(truth.shape) - truth) ** 2)) / truth.max()
                for p in (baseline, *(run[0] for run in runs))
            )
            yield f"{name}, {links} links", f"ISGCS {np.mean(own):.2%}, HR {peer:.2%}: {np.mean(own) / peer - 1:+.0%}"
            panels += [
                (f"ISGCS, {links}", runs[0][0].reshape(truth.shape), runs[0][1]),
                (f"HR, {links}", baseline, np.zeros((0, 2))),
            ]
        for axes, (title, picture, centers) in zip(row, panels, strict=True):
            axes.imshow(np.sqrt(picture), cmap="gray_r", vmin=0, vmax=truth.max() ** 0.5, extent=(0, 1, 1, 0))
            axes.plot(centers[:, 1], centers[:, 0], ".", color="#c33", markersize=1.5)
            axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(subjects.ROOT / "docs" / "images" / "flatland.png", dpi=80)


if __name__ == "__main__":
    main({"kernels": kernels}, __doc__)
