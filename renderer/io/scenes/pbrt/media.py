"""pbrt's media. It names the medium on either side of a surface, while ours fill solids, boxes, or all other space."""

from itertools import product

import numpy as np

from renderer.core.grid import Volume, box_matrix, check_shape
from renderer.core.model import Mesh
from renderer.core.problems import quote
from renderer.io.scenes import spectra
from renderer.io.scenes.draft import Keys
from renderer.io.scenes.measured_media import coefficients_named
from renderer.io.scenes.pbrt import noise, transforms
from renderer.io.scenes.pbrt.colorimetry import OBSERVER_INTEGRAL
from renderer.io.scenes.pbrt.entity import Entity
from renderer.io.scenes.pbrt.materials import preset

CLOUD_VOXELS = 64
COLDEST = 100
"""In kelvin. pbrt lets nothing below it glow."""


def is_even(medium: Entity | None) -> bool:
    return medium is not None and medium.kind == "homogeneous"


def filling(medium: Entity, response: np.ndarray) -> Keys:
    """The keys of an even medium."""
    emission = response @ medium.color("Le", 0, is_light=True) * medium.number("Lescale", 1)
    return _coefficients(medium) | {"emission": emission.clip(0) if emission.any() else None}


def _coefficients(medium: Entity) -> Keys:
    usual = (medium.document.is_v3 and coefficients_named("Wholemilk")) or (np.ones(3), np.ones(3))
    if (measured := preset(medium, "preset")) and not medium.document.is_v3:
        scattering, absorption = measured
    else:
        scattering, absorption = (
            medium.color(f"sigma_{k}", each) for k, each in zip("sa", measured or usual, strict=True)
        )
    extinction = scattering + absorption
    keys = {"density": extinction * medium.number("scale", 1), "albedo": scattering / extinction.clip(1e-300)}
    return keys | {"anisotropy": medium.number("g", 0).clip(-0.999, 0.999)}


def volume(medium: Entity, mirror: np.ndarray, response: np.ndarray) -> Keys | None:
    """The keys of an object, for a medium that is a grid."""
    keys: Keys = {"type": "volume", "name": medium.name, "matrix": mirror @ medium.matrix}
    if medium.kind == "nanovdb" and (twin := medium.file("filename").with_suffix(".vdb")).is_file():
        medium.draft.approximate("a NanoVDB file as the .vdb beside it, without emission")
        return keys | _coefficients(medium) | {"file": twin, "grid": medium.text("gridname", "density")}
    if medium.kind not in ("uniformgrid", "heterogeneous", "rgbgrid", "cloud"):
        medium.unknown()
        return None
    box = box_matrix(*box_of(medium))
    if medium.kind == "cloud":
        grids, keys = {"file": _cloud(medium)}, keys | _coefficients(medium)
    elif medium.kind == "rgbgrid":
        grids = _of_rgb_grid(medium)
        keys |= {
            "density": medium.number("scale", 1),
            "albedo": 1,
            "anisotropy": medium.number("g", 0).clip(-0.999, 0.999),
        }
    else:
        if (density := _grid(medium, "density", 1)) is None:
            raise medium.error("a grid needs the values 'density'")
        grids, keys = {"file": density} | _glow(medium), keys | _coefficients(medium)
    if "emission_file" in grids:
        grids["emission_file"], keys["emission"] = (grids["emission_file"] @ response.T).clip(0), 1
    for key, values in grids.items():
        if not np.isfinite(values := np.ascontiguousarray(values, np.float32)).all():
            raise medium.error("the grid's values are too large")
        keys[key] = medium.draft.hold(f"{medium.name} {key.removesuffix('file')}", Volume(values, box))
    return keys


def box_of(medium: Entity) -> np.ndarray:
    """(2, 3): its low and high corner, in its own space."""
    return np.sort([medium.vector("p0", (0, 0, 0)), medium.vector("p1", (1, 1, 1))], axis=0)


def is_within(medium: Entity, mesh: Mesh | None, matrix: np.ndarray) -> bool:
    """Whether the box of a grid lies to one side of each face, as it does within a convex shape."""
    if mesh is None or len(mesh.faces) > 2**16:
        return False
    corners = transforms.apply(medium.matrix, np.array(list(product(*box_of(medium).T))))
    a, b, c = transforms.apply(matrix, mesh.positions)[mesh.faces.T]
    normals = np.cross(b - a, c - a)
    heights = corners @ normals.T - (a * normals).sum(axis=1)
    slack = 0.01 * np.ptp(corners, axis=0).max() * np.linalg.norm(normals, axis=1)
    return bool(((heights.max(axis=0) <= slack) | (heights.min(axis=0) >= -slack)).all())


def _grid(medium: Entity, name: str, channels: int) -> np.ndarray | None:
    """(X, Y, Z, C), from values in which x runs fastest."""
    if (values := medium.rows(name, channels)) is None:
        return None
    x, y, z = (medium.integer(f"n{axis}", 1, least=1) for axis in "xyz")
    if len(values) != x * y * z:
        raise medium.error(f"{quote(name)} has {len(values):,} values, not {x} x {y} x {z}", name)
    check_shape((x, y, z, channels))
    return values.reshape(z, y, x, channels).transpose(2, 1, 0, 3).clip(0)


def _glow(medium: Entity) -> dict[str, np.ndarray]:
    if (temperature := _grid(medium, "temperature", 1)) is not None:
        offset = medium.number("temperatureoffset", float(medium.number("temperaturecutoff", 0)))
        kelvin = (temperature - offset) * medium.number("temperaturescale", 1)
        emission = OBSERVER_INTEGRAL * spectra.blackbody(kelvin[..., 0].clip(0, 1e9), "peak") * (kelvin > COLDEST)
    elif "Le" in medium.given:
        emission = medium.color("Le", 0, is_light=True).reshape(1, 1, 1, 3)
    else:
        return {}
    factors = medium.rows("Lescale", 1)
    factors = factors if factors is None or len(factors) == 1 else _grid(medium, "Lescale", 1)
    return {"emission_file": emission if factors is None else emission * factors}


def _of_rgb_grid(medium: Entity) -> dict[str, np.ndarray]:
    """A coefficient that is not given is 1."""
    given = [_grid(medium, name, 3) for name in ("sigma_s", "sigma_a")]
    if given[0] is None and given[1] is None:
        raise medium.error("an rgbgrid needs 'sigma_a' or 'sigma_s'")
    scattering, absorption = (1 if each is None else (each @ medium.color_space.surface.T).clip(0) for each in given)
    extinction = np.add(scattering, absorption)
    grids = {"file": extinction, "albedo_file": scattering / extinction.clip(1e-300)}
    if (emission := _grid(medium, "Le", 3)) is not None:
        grids["emission_file"] = OBSERVER_INTEGRAL * medium.number("Lescale", 1) * emission @ medium.color_space.light.T
    return grids


def _cloud(medium: Entity) -> np.ndarray:
    """Noise that thins out upwards, over a solid base."""
    medium.draft.approximate("cloud with other noise")
    medium.ignore("wispiness")
    steps = [np.linspace(low, high, 2 * CLOUD_VOXELS + 1)[1::2] for low, high in box_of(medium).T]
    points = np.stack(np.meshgrid(*steps, indexing="ij"), -1).reshape(-1, 3)
    puffs, height = 0.5 * noise.fbm(medium.number("frequency", 5) * points, 0.5, 5), points[:, [1]]
    density = ((1 - height) * 4.5 * medium.number("density", 1) * puffs).clip(0, 1) + 2 * (0.5 - height).clip(0)
    return density.clip(0, 1).reshape(*[CLOUD_VOXELS] * 3, 1)
