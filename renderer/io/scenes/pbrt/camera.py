"""What comes before WorldBegin: the camera, the film, its filter, the sampler and the integrator."""

import numpy as np

from renderer.core.problems import quote
from renderer.io.files import read_text
from renderer.io.scenes.draft import Keys
from renderer.io.scenes.pbrt import colorimetry, transforms
from renderer.io.scenes.pbrt.entity import Entity

MIRROR = np.diag([-1.0, 1, 1, 1])
FILTERS = {"box": ("box", 0.5), "triangle": ("tent", 1), "gaussian": ("gaussian", 1.5)}
"""Ours, and the radius that it has. A Gaussian's is only where it is cut off."""
FROM_THE_LIGHTS = ("bdpt", "mlt", "sppm", "lightpath")
PATH_TRACERS = ("path", "volpath", "simplepath", "simplevolpath", "randomwalk", *FROM_THE_LIGHTS)
"""They converge to the same picture, but for the caustics of lights that have no size."""
EFFORT = (
    "lightsampler lightsamplestrategy regularize rrthreshold samplelights samplebsdf strategy bootstrapsamples chains "
    "mutationsperpixel largestepprobability sigma photonsperiteration radius iterations numiterations "
    "imagewritefrequency seed"
)
"""Parameters that only say how an integrator gets there."""


def convert_camera(camera: Entity, film: Entity) -> np.ndarray:
    """Gives the matrix that takes pbrt's world to ours: a mirror, unless its camera is a mirrored one already."""
    width, height = film.integer("xresolution", 1280, 1), film.integer("yresolution", 720, 1)
    aspect = camera.number("frameaspectratio", width / height)
    window = camera.vector("screenwindow", np.array([-aspect, aspect, -1, 1]) / min(aspect, 1)).reshape(2, 2)
    centre, halves = window.mean(axis=1), (window[:, 1] - window[:, 0]) / 2
    to_world, is_parallel = transforms.inverse(camera.matrix, camera.place), camera.kind == "orthographic"
    axes, position, reach = to_world[:3, :3].T, to_world[:3, 3], 1.0 if is_parallel else _tangent(camera, film)
    right, up = axes[:2] * halves[:, None] * reach
    forward, shift = axes[2], centre @ axes[:2] * reach
    if not (np.isfinite(halves).all() and halves.all()):
        raise camera.error("the screen window is empty")
    unit = np.linalg.norm(forward)
    if is_parallel:
        position, keys = position + shift, {"type": "orthographic", "height": 2 * np.linalg.norm(up)}
    else:
        if np.abs(centre / halves).max() > 1e-3:
            camera.draft.approximate("a shifted screen window by turning the camera")
        forward = forward + shift
        keys = {"fov": 2 * np.degrees(np.arctan2(np.linalg.norm(up), np.linalg.norm(forward)))}
    if abs((shown := np.linalg.norm(right) / np.linalg.norm(up)) * height / width - 1) > 0.01:
        camera.draft.approximate("pixels that are not square by another width")
        width = max(round(min(shown * height, 2**31)), 1)
    if (radius := camera.number("lensradius", 0)) > 0:
        keys |= {
            "aperture": radius * np.linalg.norm(axes[1]),
            "focus_distance": unit * camera.number("focaldistance", 1e6),
        }
    camera.ignore("focaldistance")

    # With right, up and forward as a right-handed triple, our camera would see the mirror image.
    mirror = MIRROR if np.linalg.det([right, up, forward]) > 0 else np.eye(4)
    forward, up = (transforms.normalized(mirror[:3, :3] @ v, "the view is empty", camera.place) for v in (forward, up))
    right = transforms.normalized(np.cross(forward, up), "the view is empty", camera.place)
    pose = np.eye(4)
    pose[:3] = np.column_stack([right, np.cross(forward, right), forward, mirror[:3, :3] @ position])
    camera.draft.update("camera", keys | {"pose": pose + 0.0, "up": _upright(right, -pose[:3, 1])}, camera.place)
    tonemap = "clip" if film.text("filename").lower().endswith((".png", ".qoi", ".tga")) else None
    camera.draft.update("image", {"width": width, "height": height, "tonemap": tonemap}, film.place)
    return mirror


def _upright(right: np.ndarray, up: np.ndarray) -> np.ndarray | None:
    """The axis of the world that the viewer should turn around, if the camera is level."""
    axes = [np.sign(up[k]) * np.eye(3)[k] + 0.0 for k in (1, 2, 0) if abs(right[k]) < 1e-5 and abs(up[k]) > 0.05]
    return max(axes, key=lambda axis: axis @ up, default=None)


def _tangent(camera: Entity, film: Entity) -> float:
    """Of half the field of view, which is that of the shorter side."""
    if camera.kind == "realistic":
        return _through_a_lens(camera, film)
    if camera.kind != "perspective":
        camera.draft.approximate(f"the {quote(camera.kind)} camera as a perspective one")
        camera.ignore("mapping")
    if not 0 < (fov := 2 * camera.number("halffov", 0) or camera.number("fov", 90)) < 180:
        raise camera.error("'fov' should be between 0 and 180 degrees", "fov")
    return float(np.tan(np.radians(fov) / 2))


def _through_a_lens(camera: Entity, film: Entity) -> float:
    """By the focal length of its elements, from a paraxial ray that enters parallel to the axis."""
    camera.draft.approximate("the realistic camera as a pinhole")
    camera.ignore("aperturediameter", "focusdistance", "aperture", "simpleweighting")
    camera.draft.included.append(path := camera.file("lensfile"))
    words = " ".join(line.partition("#")[0] for line in read_text(path).split("\n")).split()
    try:
        elements = np.array(words, float).reshape(-1, 4)
    except ValueError:
        raise camera.error(f"{path}: a lens file has four numbers for each surface") from None
    height, slope, index = np.float64(1), np.float64(0), 1.0
    for radius, thickness, behind, _ in elements:
        slope -= height * ((behind or 1) - index) / radius if radius else 0
        index = behind or 1
        height += thickness * slope / index
    if not slope < 0:
        raise camera.error(f"{path}: the lens does not focus")
    sides = np.array([film.integer("xresolution", 1280), film.integer("yresolution", 720)], float)
    return float(film.number("diagonal", 35) * sides.min() / np.linalg.norm(sides) / 2 * -slope)


def film_response(film: Entity, camera: Entity) -> np.ndarray:
    """The matrix by which the film multiplies colours. It goes into the lights, so that EXR files have it too."""
    film.ignore("filename", "savefp16", "diagonal", "coordinatesystem", "nbuckets", "lambdamin", "lambdamax")
    if (
        exposure := camera.number("shutterclose", 1) - camera.number("shutteropen", 0)
    ) <= 0 and not film.document.is_v3:
        raise camera.error("the shutter closes before it opens")
    if film.document.is_v3:
        return np.eye(3) * film.number("scale", 1)
    if (sensor := film.text("sensor", "cie1931")) != "cie1931":
        film.draft.approximate(f"the sensor {quote(sensor)} as the eye")
    response = np.eye(3) * exposure * film.number("iso", 100) / 100
    if (kelvin := film.number("whitebalance", 0)) > 0:
        film.draft.approximate("white balance by the colours of the lights")
        response = response @ colorimetry.adaptation(colorimetry.daylight(float(kelvin)))
    return response


def convert_sampling(settings: dict[str, Entity], options: Entity) -> None:
    sampler, integrator, film = settings["Sampler"], settings["Integrator"], settings["Film"]
    sampler.ignore("randomization", "jitter", "dimensions", "samplepixelcenter")
    options.ignore("rendercoordsys", "wavefront", "pixelstats", "msereferenceimage", "msereferenceout")
    options.ignore("disabletexturefiltering", "disablewavelengthjitter")
    settings["Accelerator"].ignore(*settings["Accelerator"].given)
    samples = sampler.integer("pixelsamples", 16, 1)
    if sampler.kind == "stratified":
        samples = sampler.integer("xsamples", 4, 1) * sampler.integer("ysamples", 4, 1)
    if integrator.kind == "mlt":
        samples = integrator.integer("mutationsperpixel", 100, 1)
    seed = sampler.integer("seed", options.integer("seed", 0) if options.type_of("seed") == "integer" else 0, -(2**32))
    keys: Keys = {"samples": samples, "seed": seed % 2**32 or None, "filter": _filter(settings["PixelFilter"])}
    film.draft.update("image", keys, sampler.place)

    integrator.ignore(*EFFORT.split())
    bounces = min(integrator.integer("maxdepth", 5), 10_000)
    if integrator.kind not in PATH_TRACERS:
        integrator.draft.approximate(f"the {quote(integrator.kind)} integrator by path tracing")
    brightest = film.number("maxsampleluminance" if film.document.is_v3 else "maxcomponentvalue", np.inf)
    film.draft.update(
        "integrator", {"bounces": bounces, "clamp": brightest if 0 < brightest < 1e12 else None}, integrator.place
    )
    if film.vector("cropwindow", (0, 1, 0, 1)).tolist() != [0, 1, 0, 1]:
        film.draft.leave_out("the crop window")


def report_caustics(integrator: Entity) -> None:
    """No path from the camera finds a point through smooth glass, or in a mirror."""
    values = integrator.draft.values
    if (
        integrator.kind in FROM_THE_LIGHTS
        and any(light["type"] != "environment" for light in values["lights"])
        and any(
            keys["type"] in ("glass", "metal") and not keys.get("roughness") for keys in values["materials"].values()
        )
    ):
        integrator.draft.leave_out("the caustics of point, spot and distant lights")


def _filter(entity: Entity) -> str:
    is_v3 = entity.document.is_v3
    kind = entity.kind or ("box" if is_v3 else "gaussian")
    ours, radius = FILTERS.get(kind, ("tent", 0))
    usual = 2 if kind == "triangle" else radius
    radii = [entity.number(f"{axis}{'width' if is_v3 else 'radius'}", usual) for axis in "xy"]
    deviation = (2 * entity.number("alpha", 2)) ** -0.5 if is_v3 else entity.number("sigma", 0.5)
    if not (deviation == 0.5 if kind == "gaussian" else kind in FILTERS and radii == [radius, radius]):
        entity.draft.approximate(f"the {quote(kind)} filter as our {ours}")
        entity.ignore(*entity.given)
    return ours
