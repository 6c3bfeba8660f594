"""The same scene or mesh in Mitsuba and in Embree. Shared by the benchmarks and the tests.

Scenes are translated from their plain dicts, with none of Fieldtrace's code, so that a mistake there shows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

ROULETTE_DEPTH = 3
"""Where Fieldtrace starts roulette. Mitsuba's default of 5 would give it longer paths, and slow it at equal samples."""


def mitsuba(variant: str = "scalar_rgb") -> Any:
    import mitsuba as mi

    mi.set_variant(variant)
    return mi


def _rgb(value: Any) -> dict[str, Any]:
    return {"type": "rgb", "value": np.broadcast_to(np.asarray(value, float), 3).tolist()}


def _bsdf(material: dict[str, Any]) -> dict[str, Any]:
    roughness = material.get("roughness", 0)
    facets = {"distribution": "ggx", "alpha": roughness**2} if roughness else {}
    prefix = "rough" if roughness else ""
    if material["type"] == "glass":
        return {"type": f"{prefix}dielectric", "int_ior": material["ior"], "ext_ior": 1.0, **facets}
    if material["type"] == "metal":
        if np.any(np.asarray(material["color"]) != 1):
            raise ValueError("only a white metal is the same in both")
        return {"type": "twosided", "front": {"type": f"{prefix}conductor", "material": "none", **facets}}
    return {"type": "twosided", "front": {"type": "diffuse", "reflectance": _rgb(material["color"])}}


def _placement(mi: Any, placed: dict[str, Any]) -> Any:
    matrix = mi.ScalarTransform4f().translate(placed.get("translate", [0, 0, 0]))
    for axis in (2, 1, 0):
        matrix = matrix.rotate(np.eye(3)[axis].tolist(), placed.get("rotate", [0, 0, 0])[axis])
    return matrix.scale(placed.get("scale", 1))


def _medium(keys: dict[str, Any], to_world: Any = None) -> dict[str, Any]:
    """Files are .vol, with the cube of side 1 around the origin as their box."""

    def grid(name: str) -> dict[str, Any]:
        placed = {
            "to_world": to_world.translate(-0.5),
            "filter_type": "nearest" if keys.get("nearest") else "trilinear",
        }
        return {"type": "gridvolume", "filename": str(keys[name]), **placed}

    common = {"albedo": grid("albedo_file") if "albedo_file" in keys else _rgb(keys["albedo"])}
    common |= {"phase": {"type": "hg", "g": keys["anisotropy"]} if keys.get("anisotropy") else {"type": "isotropic"}}
    if "file" in keys:
        return {"type": "heterogeneous", "sigma_t": grid("file"), "scale": keys["density"], **common}
    most = np.max(keys["density"])
    return {"type": "homogeneous", "sigma_t": _rgb(np.divide(keys["density"], most)), "scale": float(most), **common}


def _contents(mi: Any, placed: dict[str, Any], materials: dict[str, Any]) -> dict[str, Any]:
    """A shape's surface, and what is inside it."""
    material = materials.get(placed.get("material"))
    found = {"bsdf": _bsdf(material) if material else {"type": "null"}}
    if placed["type"] == "volume":
        found["interior"] = _medium(placed, _placement(mi, placed))
    elif "medium" in material:
        found["interior"] = _medium(material["medium"])
    return found | ({"emitter": {"type": "area", "radiance": _rgb(placed["emission"])}} if "emission" in placed else {})


def _shape(mi: Any, placed: dict[str, Any]) -> dict[str, Any]:
    matrix = _placement(mi, placed)
    if placed["type"] == "volume":
        return {"type": "cube", "to_world": matrix.scale(0.5)}
    if placed["type"] == "sphere":
        return {"type": "sphere", "to_world": matrix.translate(placed["center"]).scale(placed["radius"])}
    if placed["type"] == "box":
        return {"type": "cube", "to_world": matrix.scale((np.ones(3) * placed["size"] / 2).tolist())}
    if placed["type"] == "quad":
        a, b, c, d = np.array(placed["corners"], float)
        columns = np.eye(4)
        columns[:3] = np.column_stack([(b - a) / 2, (d - a) / 2, np.cross(b - a, d - a), (a + c) / 2])
        return {"type": "rectangle", "to_world": matrix @ mi.ScalarTransform4f(columns)}
    name = str(placed["file"])
    return {"type": name[-3:], "filename": name, "face_normals": not placed["smooth"], "to_world": matrix}


def _emitter(mi: Any, light: dict[str, Any]) -> dict[str, Any]:
    if light["type"] == "point":
        return {"type": "point", "position": light["position"], "intensity": _rgb(light["intensity"])}
    if light["type"] == "sun":
        return {"type": "directional", "direction": light["direction"], "irradiance": _rgb(light["irradiance"])}
    if "file" not in light:
        return {"type": "constant", "radiance": _rgb(light["color"])}
    # Mitsuba has the middle of the map at +Z, and Fieldtrace at -Z.
    turn = mi.ScalarTransform4f().rotate([0, 1, 0], 180 + light.get("rotate", 0))
    return {"type": "envmap", "filename": str(light["file"]), "scale": light.get("scale", 1), "to_world": turn}


def mitsuba_scene(
    scene: dict[str, Any],
    sampler: str = "independent",
    variant: str = "scalar_rgb",
    roulette: int = ROULETTE_DEPTH,
    mis_compensation: bool = False,
) -> Any:
    mi, camera, image = mitsuba(variant), scene["camera"], scene["image"]
    lens = (
        {"aperture_radius": camera["aperture"], "focus_distance": camera["focus_distance"]}
        if "aperture" in camera
        else {}
    )
    described = {
        "type": "scene",
        "integrator": {"type": "path", "max_depth": scene["integrator"]["bounces"] + 1, "rr_depth": roulette},
        "sensor": {
            "type": "thinlens" if lens else "perspective",
            "fov": camera["fov"],
            "fov_axis": "y",
            "to_world": mi.ScalarTransform4f().look_at(camera["position"], camera["look_at"], [0, 1, 0]),
            "sampler": {"type": sampler},
            "film": {"type": "hdrfilm", "width": image["width"], "height": image["height"], "rfilter": {"type": "box"}},
            **lens,
        },
    }
    for index, placed in enumerate(scene["objects"]):
        described[f"object{index}"] = _shape(mi, placed) | _contents(mi, placed, scene["materials"])
    if any("interior" in described[f"object{index}"] for index in range(len(scene["objects"]))):
        described["integrator"]["type"] = "volpath"
    for index, light in enumerate(scene.get("lights", [])):
        described[f"light{index}"] = _emitter(mi, light)
        if "file" in light:
            described[f"light{index}"]["mis_compensation"] = mis_compensation
    return mi.load_dict(described)


def mitsuba_image(scene: Any, samples: int, seed: int = 0) -> np.ndarray:
    import mitsuba as mi

    return np.array(mi.render(scene, spp=samples, seed=seed))


def embree(positions: np.ndarray, faces: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function from (N, 3) float32 origins and unit directions to distances, which are over 1e30 on a miss."""
    from embreex import mesh_construction, rtcore_scene

    scene = rtcore_scene.EmbreeScene()
    mesh_construction.TriangleMesh(scene, positions.astype(np.float32), faces.astype(np.int32))
    return lambda origins, directions: scene.run(origins, directions, query="DISTANCE")
