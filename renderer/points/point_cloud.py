"""`PointCloud`: winding numbers, dipole sums and interpolation, for callers with their own points."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from renderer.arrays import Array, is_tensor, like, to_numpy
from renderer.errors import InputError
from renderer.formats.cloud import Cloud, Space, check_spread
from renderer.formats.clouds import read_cloud
from renderer.formats.files import user_path
from renderer.formats.problems import reading
from renderer.points.solid import completed, prepared
from renderer.points.tree import BETA, FEATURES, DipoleTree, Widths
from renderer.tracing.device import Buffer, select_device

WIDTH_OF_AREA = 1.15
"""A point's own width over the root of its area, where there are no neighbours to go by."""


class PointCloud:
    """Oriented points with areas, in a tree for fast sums over them.

    `points` and `normals` are (N, 3) and `areas` is (N,). Whichever of the last two is left out is estimated.
    `device` is as for `render`.
    """

    def __init__(
        self, points: Array, normals: Array | None = None, areas: Array | None = None, *, device: str | None = None
    ) -> None:
        positions = _checked("points", points, -1, 3).copy()
        if not len(positions):
            raise InputError("a point cloud needs at least one point")
        cloud = Cloud(positions, None if normals is None else _checked("normals", normals, len(positions), 3))
        if areas is not None:
            cloud.areas = _checked("areas", [areas] * len(positions) if np.isscalar(areas) else areas, len(positions))
            if cloud.areas.min() < 0:
                raise InputError("areas should not be negative")
        self._begin(cloud, points[:0] if is_tensor(points) else None, device)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, device: str | None = None) -> "PointCloud":
        """From any file that `type: points` takes."""
        loaded = cls.__new__(cls)
        loaded._begin(read_cloud(user_path(path)), None, device)
        return loaded

    def _begin(self, cloud: Cloud, kind: Array, device: str | None) -> None:
        self._kind, self._device, self._points, self._colors = kind, device, cloud.positions, cloud.colors
        if cloud.normals is None or cloud.areas is None:
            with reading(cloud.name):
                check_spread(cloud.positions)
            self._space, self._cloud = prepared(cloud)
        else:
            # By quantiles, so that a far stray does not shrink all the rest to a dot.
            bounds = np.quantile(
                cloud.positions[:: len(cloud.positions) // 2000 + 1].astype(np.float64), [0.02, 0.98], axis=0
            )
            self._space = Space(bounds.mean(axis=0), float(np.ptp(bounds, axis=0).max()) or 1.0)
            if cloud.widths is None:
                cloud = replace(cloud, widths=WIDTH_OF_AREA * cloud.areas**0.5)
            self._cloud = completed(self._space.cloud_within(cloud))
        self._built: tuple[DipoleTree, Buffer] | None = None
        self._tree()

    def __len__(self) -> int:
        return len(self._points)

    @property
    def points(self) -> Array:
        return like(self._kind, self._points.copy())

    @property
    def normals(self) -> Array:
        return like(self._kind, np.array(self._cloud.normals))

    @property
    def areas(self) -> Array:
        """Estimated areas are zero for strays."""
        return like(self._kind, np.array(self._cloud.areas, np.float64) * self._space.size**2)

    @property
    def colors(self) -> np.ndarray | None:
        """(N, 3) linear RGB, if the cloud came from a file with colours."""
        return self._colors

    def _tree(self) -> tuple[DipoleTree, Buffer]:
        """And its moments for Dirichlet data of 1."""
        device, cloud = select_device(self._device), self._cloud
        if self._built is None or self._built[0].device is not device:
            tree = DipoleTree(device, cloud.positions, cloud.normals, cloud.areas, cloud.widths)  # type: ignore[arg-type]
            self._built = tree, tree.moments()
        return self._built

    def winding_number(self, queries: Array, *, beta: float = BETA) -> Array:
        """(Q,) float32: 1 inside a closed cloud and 0 outside, unregularised. A larger `beta` is more exact."""
        return self.dipole_sum(queries, width=0.0, beta=beta)

    def contains(self, queries: Array) -> Array:
        """(Q,) bool: whether the regularised winding number is above a half, or above a reconstruction's own level."""
        if self._cloud.levels is None:
            return self.dipole_sum(queries) > 0.5
        tree = self._tree()[0]
        moments = tree.moments(self._cloud.dirichlet, self._cloud.levels)
        return like(queries, tree.sums(moments, self._places(queries, BETA), Widths())[:, 0] > 0)

    def dipole_sum(
        self, queries: Array, dirichlet: Array | None = None, width: Array | float | None = None, *, beta: float = BETA
    ) -> Array:
        """(Q,): the sum with each point's term times its `dirichlet` value, and blurred over the length `width`.

        By default the values are 1, and each point has a width of its own, about the distance to its neighbours.
        Tensors that require gradients get them, whether they are the queries, the values or the width.
        """
        places, widths, data = self._places(queries, beta), self._widths(width), self._data(dirichlet)
        if not _is_differentiated(queries, dirichlet, width):
            tree, moments = self._tree()
            found = tree.sums(moments if data is None else tree.moments(data), places, widths, beta=beta)
            return like(queries, np.ascontiguousarray(found[:, 0]))
        import torch

        from renderer.points.autograd import DipoleSum

        queries, size = queries if is_tensor(queries) else torch.tensor(np.array(queries)), self._space.size
        moved = torch.from_numpy(places).to(queries.device) + (queries - queries.detach()) / size
        values: Any = (
            dirichlet
            if is_tensor(dirichlet)
            else torch.tensor(np.ones(len(self), np.float32) if data is None else data.copy())
        )
        common = torch.as_tensor(0.0 if width is None else width).reshape(()) / size
        both = torch.stack([torch.full_like(common, widths.own), common])
        return DipoleSum.apply(
            self._tree()[0], moved, values if values.is_floating_point() else values.float(), both, beta
        )

    def gradient(
        self, queries: Array, dirichlet: Array | None = None, width: float | None = None, *, beta: float = BETA
    ) -> Array:
        """(Q, 3): that of `dipole_sum` by the queries. It points into the solid."""
        if _is_differentiated(queries, dirichlet, width):
            raise InputError("the gradient has no backward pass of its own; detach its arguments")
        (tree, moments), places, data = self._tree(), self._places(queries, beta), self._data(dirichlet)
        found = tree.sums(moments if data is None else tree.moments(data), places, self._widths(width), True, beta)
        return like(queries, found[:, 1:] / np.float32(self._space.size))

    def interpolate(
        self, queries: Array, features: Array, width: Array | float | None = None, *, beta: float = BETA
    ) -> Array:
        """(Q, F): a weighted mean of the points' (N, F) features, in which near points count most.

        Features and a width that require gradients get them.
        """
        places, widths, values = (
            self._places(queries, beta),
            self._widths(width),
            _checked("features", features, len(self), -1),
        )
        tree, starts = self._tree()[0], range(0, max(values.shape[1], 1), FEATURES)
        if _is_differentiated(queries):
            raise InputError("interpolation has no gradient by the queries; detach them")
        if not _is_differentiated(features, width):
            blocks = [
                tree.interpolate(tree.feature_rows(values[:, k : k + FEATURES]), places, widths, beta)[0]
                for k in starts
            ]
            return like(queries, np.ascontiguousarray(np.hstack(blocks)[:, : values.shape[1]]))
        import torch

        from renderer.points.autograd import Interpolation

        features = features if _is_differentiated(features) else torch.from_numpy(values.copy())
        common = torch.as_tensor(0.0 if width is None else width).reshape(()) / self._space.size
        return torch.hstack(
            [Interpolation.apply(tree, places, features[:, k : k + FEATURES], widths.own, common, beta) for k in starts]
        )

    def _places(self, queries: Array, beta: float) -> np.ndarray:
        if beta is None or not 1 <= beta <= 1e6:
            raise InputError(f"beta should be from 1 to 1e6, not {beta}")
        return self._space.enter(_checked("queries", queries, -1, 3))

    def _data(self, dirichlet: Array | None) -> np.ndarray | None:
        return None if dirichlet is None else _checked("dirichlet", dirichlet, len(self))

    def _widths(self, width: Array | float | None) -> Widths:
        if width is None:
            return Widths()
        if (value := to_numpy(width)).size != 1 or not 0 <= value.item() < 1e6 * self._space.size:
            raise InputError("the width should be one number, 0 or more")
        return Widths(0, value.item() / self._space.size)


def _is_differentiated(*arguments: Any) -> bool:
    return any(is_tensor(argument) and argument.requires_grad for argument in arguments)


def _checked(name: str, array: Array, *shape: int) -> np.ndarray:
    """In `shape`, -1 is any length."""
    try:
        values = to_numpy(array)
    except (TypeError, ValueError):
        raise InputError(f"{name} should be an array of numbers") from None
    if values.ndim != len(shape) or any(n not in (m, -1) for n, m in zip(shape, values.shape, strict=True)):
        raise InputError(f"{name} should have the shape {str(shape).replace('-1', 'any')}, not {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"{name} should be finite, and row {np.argwhere(~np.isfinite(values))[0, 0]} is not")
    return values
