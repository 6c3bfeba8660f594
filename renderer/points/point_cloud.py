"""`PointCloud`: winding numbers, dipole sums and interpolation, for callers with their own points."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from renderer.core.arrays import Array, contiguous, floats, is_finite, is_on_gpu, is_tensor, library_of, like, on_host
from renderer.core.cloud import Cloud, Space, check_spread
from renderer.core.errors import InputError
from renderer.core.problems import reading
from renderer.device.backend import Buffer, select_device
from renderer.device.fallback import falling_back
from renderer.io.files import user_path
from renderer.io.points.reading import read_cloud
from renderer.points.barnes_hut import BETA, FEATURES, DipoleTree, Widths
from renderer.points.solid import completed, prepared

WIDTH_OF_AREA = 1.15
"""A point's own width over the root of its area, where there are no neighbours to go by."""


class PointCloud:
    """Oriented points with areas, in a Barnes-Hut tree for fast sums over them.

    `points` and `normals` are (N, 3) and `areas` is (N,). Whichever of the last two is left out is estimated.
    `device` is as for `render`.
    """

    def __init__(
        self, points: Array, normals: Array | None = None, areas: Array | None = None, *, device: str | None = None
    ) -> None:
        positions = on_host(_checked("points", points, -1, 3)).copy()
        if not len(positions):
            raise InputError("a point cloud needs at least one point")
        cloud = Cloud(positions, None if normals is None else on_host(_checked("normals", normals, len(positions), 3)))
        if areas is not None:
            each = [areas] * len(positions) if np.isscalar(areas) else areas
            cloud.areas = on_host(_checked("areas", each, len(positions)))
            if cloud.areas.min() < 0:
                raise InputError("areas should not be negative")
        self._begin(cloud, points.new_empty(0) if is_tensor(points) else None, device)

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
            # By quantiles, so that a far outlier does not shrink all the rest to a dot.
            bounds = np.quantile(
                cloud.positions[:: len(cloud.positions) // 2000 + 1].astype(np.float64), [0.02, 0.98], axis=0
            )
            self._space = Space(bounds.mean(axis=0), float(np.ptp(bounds, axis=0).max()) or 1.0)
            if cloud.widths is None:
                cloud = replace(cloud, widths=WIDTH_OF_AREA * cloud.areas**0.5)
            self._cloud = completed(self._space.cloud_within(cloud))
        self._built: DipoleTree | None = None
        falling_back(self._tree)()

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
        """Estimated areas are zero for outliers."""
        return like(self._kind, np.array(self._cloud.areas, np.float64) * self._space.size**2)

    @property
    def colors(self) -> np.ndarray | None:
        """(N, 3) linear RGB, if the cloud came from a file with colours."""
        return self._colors

    def _tree(self) -> DipoleTree:
        device, cloud = select_device(self._device), self._cloud
        if self._built is None or self._built.device is not device:
            tree = DipoleTree(device, cloud.positions, cloud.normals, cloud.areas, cloud.widths)  # type: ignore[arg-type]
            self._unit_moments = tree.moments()
            self._solid_moments = None if cloud.levels is None else tree.moments(cloud.dirichlet, cloud.levels)
            self._built = tree
        return self._built

    def _moments(self, tree: DipoleTree, data: Array | None) -> Buffer:
        return self._unit_moments if data is None else tree.moments(data)

    def winding_number(self, queries: Array, *, beta: float = BETA) -> Array:
        """(Q,) float32: 1 inside a closed cloud and 0 outside, unregularised. A larger `beta` is more exact."""
        return self.dipole_sum(queries, width=0.0, beta=beta)

    @falling_back
    def contains(self, queries: Array) -> Array:
        """(Q,) bool: whether the regularised winding number is above a half, or above a reconstruction's own level."""
        positions, tree = self._positions(queries, BETA), self._tree()
        moments, level = (self._unit_moments, 0.5) if self._solid_moments is None else (self._solid_moments, 0)
        return tree.sums(moments, positions, Widths())[:, 0] > level

    @falling_back
    def dipole_sum(
        self, queries: Array, dirichlet: Array | None = None, width: Array | float | None = None, *, beta: float = BETA
    ) -> Array:
        """(Q,): the sum with each point's term times its `dirichlet` value, and blurred over the length `width`.

        By default the values are 1, and each point has a width of its own, about the distance to its neighbours.
        Tensors that require gradients get them, whether they are the queries, the values or the width.
        """
        positions, widths, data = self._positions(queries, beta), self._widths(width), self._data(dirichlet)
        moments = self._moments(tree := self._tree(), data)
        if not _is_differentiated(queries, dirichlet, width):
            return contiguous(tree.sums(moments, positions, widths, beta=beta)[:, 0])
        from renderer.points.autograd import DipoleSum

        positions = like(_first_tensor(queries, dirichlet, width), positions)
        if _is_differentiated(queries):
            positions = positions + (queries - queries.detach()).float() / self._space.size
        values = like(positions, dirichlet.float()) if dirichlet is not None and _is_differentiated(dirichlet) else None
        found = DipoleSum.apply(tree, moments, widths, beta, positions, values, None, self._learned(positions, width))
        return found if data is None else _as_precise_as(found, dirichlet, data)

    @falling_back
    def gradient(
        self, queries: Array, dirichlet: Array | None = None, width: float | None = None, *, beta: float = BETA
    ) -> Array:
        """(Q, 3): the gradient of `dipole_sum` with respect to the queries. It points into the solid."""
        if _is_differentiated(queries, dirichlet, width):
            raise InputError("the gradient has no backward pass of its own; detach its arguments")
        tree, positions, data = self._tree(), self._positions(queries, beta), self._data(dirichlet)
        gradients = tree.sums(self._moments(tree, data), positions, self._widths(width), True, beta)[:, 1:]
        return gradients / float(self._space.size)

    @falling_back
    def interpolate(
        self, queries: Array, features: Array, width: Array | float | None = None, *, beta: float = BETA
    ) -> Array:
        """(Q, F): a weighted mean of the points' (N, F) features, in which near points count most.

        Features and a width that require gradients get them.
        """
        positions, widths = self._positions(queries, beta), self._widths(width)
        values, tree = _checked("features", features, len(self), -1), self._tree()
        columns = [slice(k, k + FEATURES) for k in range(0, max(values.shape[1], 1), FEATURES)]
        if _is_differentiated(queries):
            raise InputError("interpolation has no gradient by the queries; detach them")
        if not _is_differentiated(features, width):
            blocks = [
                tree.interpolate(tree.feature_rows(values[:, some]), positions, widths, beta)[0] for some in columns
            ]
            return contiguous(library_of(positions).hstack(blocks)[:, : values.shape[1]])
        from renderer.points.autograd import Interpolation

        positions = like(_first_tensor(queries, features, width), positions)
        given = like(positions, features if _is_differentiated(features) else values).float()
        common = self._learned(positions, width)
        blocks = [Interpolation.apply(tree, widths, beta, positions, given[:, some], common) for some in columns]
        return _as_precise_as(library_of(positions).hstack(blocks), features, values)

    def _positions(self, queries: Array, beta: float) -> Array:
        if beta is None or not 1 <= beta <= 1e6:
            raise InputError(f"beta should be from 1 to 1e6, not {beta}")
        return self._space.enter(_checked("queries", queries, -1, 3))

    def _data(self, dirichlet: Array | None) -> Array | None:
        return None if dirichlet is None else _checked("dirichlet", dirichlet, len(self))

    def _widths(self, width: Array | float | None) -> Widths:
        if width is None:
            return Widths()
        values = floats(width).ravel()
        if len(values) != 1 or not 0 <= (value := values.item()) < 1e6 * self._space.size:
            raise InputError("the width should be one number, 0 or more")
        return Widths(0, value / self._space.size)

    def _learned(self, positions: Array, width: Array) -> Array | None:
        """The common width as a tensor beside the queries, if it is to get a gradient."""
        return like(positions, width.float()).reshape(()) / self._space.size if _is_differentiated(width) else None


def _is_differentiated(*arguments: Any) -> bool:
    return any(is_tensor(argument) and argument.requires_grad for argument in arguments)


def _first_tensor(*arguments: Any) -> Array:
    return next(filter(is_tensor, arguments))


def _as_precise_as(result: Array, given: Array, checked: Array) -> Array:
    """A differentiable result has the type of the points' values, but on a GPU only of those that are there."""
    if is_tensor(given) and given.is_floating_point() and (given.device == result.device or not is_on_gpu(result)):
        return result.to(given.dtype)
    return result.double() if checked.itemsize == 8 and not is_on_gpu(result) else result


def _checked(name: str, array: Array, *shape: int) -> Array:
    """As floats, where it is. In `shape`, -1 is any length."""
    try:
        values = floats(array)
    except (TypeError, ValueError):
        raise InputError(f"{name} should be an array of numbers") from None
    if values.ndim != len(shape) or any(n not in (m, -1) for n, m in zip(shape, values.shape, strict=True)):
        raise InputError(f"{name} should have the shape {str(shape).replace('-1', 'any')}, not {tuple(values.shape)}")
    if not is_finite(values):
        raise InputError(f"{name} should be finite, and row {np.argwhere(~np.isfinite(on_host(values)))[0, 0]} is not")
    return values
