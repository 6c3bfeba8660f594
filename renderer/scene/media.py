"""From a volume's description to its medium: reading it, and deciding what its values mean."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError
from renderer.core.grid import Ink, Vector, Volume, coefficients_of, first_of
from renderer.core.medium import ONE_VOXEL, Medium
from renderer.core.model import Material
from renderer.io.formats import Role, code_for, has_role
from renderer.io.volumes.reading import UNIT_CUBE, is_stack, read_grid
from renderer.scene.description.materials import Filling
from renderer.scene.description.placed import VolumeObject
from renderer.scene.inks import VOXEL, inks_of
from renderer.scene.print_grids import print_from_numbers, read_print
from renderer.scene.shapes import Part, bounds_of, outline, placement, unit_sphere

WHITE, SMOKE, BONE = (1.0, 1.0, 1.0), (0.9, 0.9, 0.9), (0.93, 0.88, 0.79)
ATMOSPHERE_RADII = 4.0
"""Of the objects' bounding sphere. A camera that is placed for them stands at about 3."""
TABLE_ROWS = 1025
SMOKE_DEPTH = 7.0
"""The optical depth that `density: auto` gives the thicker parts of a grid."""
SCAN_DEPTH = 1.5
"""And that it gives one voxel of a scan."""


def read_volume(
    path: Path,
    inks: tuple[Ink, ...] = (),
    voxel: Vector | None = None,
    grid: str | None = None,
    level: float | None = None,
) -> Volume:
    """A grid, a print or a fitted volume. The other arguments are the keys of a scene's object."""
    palette, is_fitted = {ink.code: ink for ink in inks}, has_role(path, Role.FITTED_VOLUME)
    if level is not None and not is_fitted:
        raise InputError(f"{path}: `level` is for a fitted volume; make one with `render volume fit`")
    if (grid is not None and (is_fitted or is_stack(path))) or (palette and is_fitted):
        raise InputError(f"{path}: this kind of volume takes no `{'palette' if grid is None else 'grid'}`")
    if is_stack(path) or path.is_dir():
        return read_print(path, palette, voxel)
    volume = code_for(path, Role.FITTED_VOLUME)(path, level or 0) if is_fitted else read_grid(path, grid)
    if voxel or (palette and path.suffix.lower() == ".npy"):
        matrix = volume.matrix.copy()
        matrix[:3, :3] *= (voxel or VOXEL) / volume.voxel
        matrix[:3, 3] = -matrix[:3, :3].sum(axis=1) / 2
        volume = replace(volume, matrix=matrix)
    return print_from_numbers(path, volume, palette) if palette else volume


def arguments_of(placed: VolumeObject) -> tuple[Any, ...]:
    """For `read_volume`."""
    return placed.file, tuple(inks_of(placed.palette).values()), placed.voxel, placed.grid, placed.level


def even_volume() -> Volume:
    return Volume(ONE_VOXEL, UNIT_CUBE)


def filling_medium(filling: Filling) -> Medium:
    return Medium(ONE_VOXEL, filling.density, filling.albedo, filling.anisotropy, emission=filling.emission)


def atmosphere_around(parts: list[Part], filling: Filling, cameras: np.ndarray) -> Part:
    """A ball of the medium that holds the objects and the cameras. Distant lights shine in from outside it."""
    low, high = bounds_of(outline(parts))
    center, radius = (low + high) / 2, ATMOSPHERE_RADII * (float(np.linalg.norm(high - low)) / 2 or 1)
    radius = max(radius, 1.1 * float(np.linalg.norm(center - cameras, axis=1).max()))
    return Part(
        unit_sphere(), placement(radius, translate=center), Material("boundary", medium=filling_medium(filling))
    )


def make_medium(placed: VolumeObject, volume: Volume, albedos: Volume | None) -> Medium:
    is_windowed = placed.window is not None or bool(placed.transfer) or volume.is_scan
    has_colors = volume.is_print or albedos is not None or any(stop.albedo for stop in placed.transfer)
    medium = Medium(
        volume.values,
        WHITE if placed.density in (None, "auto") else placed.density,
        placed.albedo or (WHITE if has_colors else BONE if is_windowed else SMOKE),
        volume.anisotropy if placed.anisotropy is None else placed.anisotropy,
        is_nearest=(volume.is_print and not volume.is_blurred) if placed.nearest is None else placed.nearest,
    )
    size = abs(np.linalg.det(volume.matrix)) ** (1 / 3)
    if volume.is_print:
        if is_windowed or albedos:
            raise InputError(f"{placed.file}: is a print, which takes no `window`, `transfer` or `albedo_file`")
        return replace(medium, size=size, is_print=True, **_of_print(volume))
    if albedos is not None:
        if albedos.is_print or albedos.values.min() < 0 or albedos.values.max() > 1:
            raise InputError(f"{placed.albedo_file}: an albedo should be a grid of values from 0 to 1")
        medium.albedos = albedos.values
    if is_windowed:
        medium = replace(medium, **_of_scan(placed, volume))
    elif volume.values.min() < 0:
        hint = "if it is a scan, give it a `window`"
        raise InputError(f"{placed.file}: has negative densities, {first_of(volume.values < 0)}; {hint}")
    if placed.density == "auto" or (placed.density is None and is_windowed):
        density = _scan_density(medium, volume) if is_windowed else _smoke_density(medium, volume)
        medium.density, medium.size = (density, density, density), size
    return medium


def glowing(medium: Medium, placed: VolumeObject, volume: Volume, glow: Volume | None) -> Medium:
    """With the emission that its keys ask for. `glow` is the grid that they name."""
    if placed.emission is None and placed.temperature is None and glow is None:
        return medium
    values = None
    if glow is not None:
        if glow.is_print or glow.values.min() < 0:
            raise InputError(
                f"{placed.emission_file or placed.file}: an emission should be a grid without negative values"
            )
        values = _over_box_of(volume, glow) if placed.emission_grid else glow.values
    if placed.temperature:
        from renderer.io.scenes.spectra import LUMINANCE, blackbody

        shares = ONE_VOXEL if values is None else values.mean(axis=3, keepdims=True) / (values.max() or 1)
        rows = np.linspace(0, 1, TABLE_ROWS)
        colors = blackbody(np.maximum(rows * placed.temperature, 1)).clip(min=0)
        colors = (colors / (colors[-1] @ LUMINANCE)).astype(np.float32)
        values = colors[np.rint(shares[..., 0] * (TABLE_ROWS - 1)).astype(np.int16)]
    return replace(medium, emission=placed.emission or WHITE, glow=values)


def _over_box_of(volume: Volume, other: Volume) -> np.ndarray:
    """The other's values at the volume's voxels. Each grid of an OpenVDB file has a box of its own."""
    if np.allclose(volume.matrix, other.matrix):
        return other.values
    from scipy.ndimage import affine_transform

    sides, own_sides = volume.values.shape[:3], other.values.shape[:3]
    to_unit, to_own = (placement(1 / np.array(each), translate=0.5 / np.array(each)) for each in (sides, own_sides))
    matrix = np.linalg.inv(other.matrix @ to_own) @ volume.matrix @ to_unit
    channels = np.moveaxis(other.values, 3, 0)
    return np.stack([affine_transform(each, matrix, 0, sides, order=1, mode="grid-constant") for each in channels], 3)


def _of_print(volume: Volume) -> dict[str, Any]:
    coefficients = coefficients_of(volume.inks) if volume.inks else volume.values
    extinction = coefficients[..., :3] + coefficients[..., 3:]
    albedo = np.divide(coefficients[..., :3], extinction, out=np.ones_like(extinction), where=extinction > 0)
    if not volume.inks:
        return {"values": extinction, "albedos": albedo}
    return {"table": np.hstack([extinction, albedo]), "window": (0, len(volume.inks) - 1), "is_nearest": True}


def _of_scan(placed: VolumeObject, volume: Volume) -> dict[str, Any]:
    if volume.values.shape[3] == 3:
        return _of_color_scan(placed, volume)
    stops = [(stop.value, stop.density, *(stop.albedo or WHITE)) for stop in placed.transfer]
    places, *columns = np.transpose(stops or [(0, 0, *WHITE), (1, 1, *WHITE)])
    if placed.transfer and placed.window is None:
        window, rows = (places[0], places[-1]), np.linspace(places[0], places[-1], TABLE_ROWS)
    else:
        window = auto_window(volume.values) if placed.window in (None, "auto") else placed.window
        rows = np.linspace(0, 1, TABLE_ROWS)
    density, *albedo = (np.interp(rows, places, column) for column in columns)
    return {"table": np.column_stack([density, density, density, *albedo]).astype(np.float32), "window": window}


def _of_color_scan(placed: VolumeObject, volume: Volume) -> dict[str, Any]:
    """Brightness is density, and the hue is the albedo."""
    brightness = volume.values.max(axis=3, keepdims=True)
    albedos = np.divide(volume.values.clip(min=0), brightness, out=np.ones_like(volume.values), where=brightness > 0)
    return _of_scan(placed, replace(volume, values=brightness)) | {"values": brightness, "albedos": albedos}


def auto_window(values: np.ndarray) -> tuple[float, float]:
    """The brightest of three classes of values (Otsu 1979), which in a CT are air, soft tissue and bone."""
    flat = values.reshape(-1)
    some = flat[:: max(len(flat) // 10**6, 1) | 1].astype(np.float64)
    low, high = (float(end) for end in np.quantile(some, [0, 0.9995]))
    counts, edges = np.histogram(some, 128, (low, high if high > low else low + abs(low) + 1))
    if high <= low or np.count_nonzero(counts) < 8:  # a mask, or a few labels
        low, high = float(flat.min()), float(flat.max())
        return (low, high) if low < high else (0.0, high if high > 0 else 1.0)
    from skimage.filters import threshold_multiotsu

    threshold = float(threshold_multiotsu(hist=(counts / counts.sum(), edges[1:]))[1])
    return threshold, max(float(np.quantile(some[some > threshold], 0.25)), threshold + float(edges[1] - edges[0]))


def _scan_density(medium: Medium, volume: Volume) -> float:
    assert medium.table is not None
    return SCAN_DEPTH / (volume.voxel.prod() ** (1 / 3) * (float(medium.table[:, 0].max()) or 1))


def _smoke_density(medium: Medium, volume: Volume) -> float:
    means, depths = medium.bounds.mean(axis=(0, 4)), []
    for axis, length in enumerate(np.linalg.norm(volume.matrix[:3, :3], axis=0)):
        columns = means.mean(axis=axis, dtype=np.float64) * length
        depths.append(np.quantile(columns[columns >= 0.01 * columns.max()], 0.8))
    return SMOKE_DEPTH / (float(np.median(depths)) or 1)
