"""A scene's solution, from wherever is quickest: memory, a file, the cache, an earlier solution, or a fresh solve."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from kernels.world import Code
from renderer.core.cache import cache_folder, note_use
from renderer.core.errors import InputError, notice
from renderer.core.interruption import deferring_ctrl_c
from renderer.core.model import Material
from renderer.core.texels import decoding_table
from renderer.core.timing import task
from renderer.device.backend import Buffer, Device
from renderer.io.stored.radiosity import SUFFIX, VERSION, StoredSolution, read_solution, write_solution
from renderer.io.writing import make_folder
from renderer.radiosity import identity
from renderer.radiosity.basis import Basis
from renderer.radiosity.growth import WIDTH, Networks
from renderer.radiosity.network import Network
from renderer.radiosity.sampler import Sampler
from renderer.radiosity.solver import Solution, Solver
from renderer.scene.description import IntegratorSettings
from renderer.scene.loading import Contents
from renderer.scene.shapes import has_media
from renderer.world.building import DeviceWorld

REVISION = 3
"""Of the solver. Raise it with any change to its results, so that the cache is solved anew. Users' files stay valid."""
_MEMORY = ("points", "normals", "radii", "direct", "indirect")
_known: WeakKeyDictionary[DeviceWorld, "Lighting"] = WeakKeyDictionary()


@dataclass(eq=False)
class Lighting:
    """A solution, ready on a device."""

    stored: StoredSolution
    basis: Buffer

    @property
    def is_whole(self) -> bool:
        """False if Ctrl-C cut the solve short."""
        return bool(self.stored.fingerprint)


def known_lighting(world: DeviceWorld, integrator: IntegratorSettings) -> Lighting | None:
    """The one in memory."""
    known = _known.get(world)
    return known if known and known.stored.settings == (integrator.cells, integrator.rays) else None


def lighting_of(
    name: str,
    contents: Contents,
    world: DeviceWorld,
    integrator: IntegratorSettings,
    file: Path | None = None,
    near: Lighting | None = None,
) -> Lighting:
    """A `file` that exists must be of this scene. `near` is adapted if it is, and ignored otherwise."""
    if file is None and (known := known_lighting(world, integrator)):
        return known
    settings = (integrator.cells, integrator.rays)
    check_solvable(name, contents, world)
    # Solutions from before light through panes counted as direct have it in their indirect light, and must adapt.
    has_panes = ("panes",) if Code.GLASS in world.arguments[0] else ()
    key, shapes = identity.fingerprint(contents, settings, VERSION, *has_panes), identity.shapes_of(contents)
    cached = cache_folder("radiosity") / f"{key}-{REVISION}{SUFFIX}"
    start = near.stored if near and identity.is_same_scene(near.stored.shapes, shapes) else None
    if file and file.exists():
        start = read_solution(file)
        if not identity.is_same_scene(start.shapes, shapes):
            raise InputError(
                f"{file}: is the solution of another scene than {name}; name a new file, or delete this one"
            )
    else:
        with contextlib.suppress(InputError):
            start = read_solution(cached)

    if start and start.fingerprint == key:
        stored = start
    else:
        solution, is_whole = solve(name, contents, world, settings, start)
        stored = _stored(solution, key if is_whole else "", settings if is_whole else (0, 0), shapes, world.origin)
    if file and not (stored is start and file.exists()):
        write_solution(file, stored)
    # An adapted solution is rougher and depends on its past, so a scene alone never leads to one.
    if start is None and stored.fingerprint:
        with contextlib.suppress(InputError):
            make_folder(cached.parent)
            write_solution(cached, stored)
    note_use("radiosity", cached)
    lighting = Lighting(stored, world.device.upload(basis_of(stored).words()))
    if lighting.is_whole:
        _known[world] = lighting
    return lighting


def check_solvable(name: str, contents: Contents, world: DeviceWorld) -> None:
    if not contents.parts:
        raise InputError(f"{name}: has no objects for radiosity to light")
    if world.torch_parts:
        raise InputError(f"{name}: radiosity cannot see a distance field that runs in torch; use the fast preset")
    if has_media(contents.all_parts):
        raise InputError(f"{name}: radiosity cannot light a volume or a medium; use the path integrator")
    materials = [each for part in contents.parts for each in part.material.ingredients]
    if any(material.kind != "diffuse" for material in materials):
        what = "paths go on through mirrors and glass, and other materials bounce light as if they were diffuse"
        notice(f"{name}: radiosity solves diffuse light; {what}")
    if any(_most_of(material) > 1 + 1e-6 for material in set(materials) if material.kind != "unlit"):
        raise InputError(f"{name}: a colour texture has a reflectance above 1, so the light would grow without end")


def _most_of(material: Material) -> float:
    """The largest value that its colour texture may give."""
    if not (texture := material.color_texture):
        return 0.0
    if texture.pixels.dtype == np.uint8 and max(np.maximum(texture.gain, 0) + texture.bias) <= 1:
        return 1.0
    ends = np.array([end(texture.pixels[..., :3], axis=(0, 1)) for end in (np.min, np.max)])
    decoded = decoding_table(texture.srgb)[ends] if ends.dtype == np.uint8 else ends
    return float((decoded * texture.gain + texture.bias).max())


def solve(
    name: str,
    contents: Contents,
    world: DeviceWorld,
    settings: tuple[int, int],
    start: StoredSolution | None = None,
    watch: Callable[[Networks], None] = lambda _: None,
) -> tuple[Solution, bool]:
    """Ctrl-C ends it with the light that it has. Also gives whether it ran to its end."""
    sampler = Sampler(world, contents.parts, seed=0)
    if start and (len(start.shading["centers"]) > 1.25 * settings[0] or not 0.5 < sampler.size / start.size < 2):
        start = None
    is_adapting = start is not None and start.settings == settings
    with deferring_ctrl_c() as stop, task(f"% of {'adapting' if is_adapting else 'solving'} the radiosity") as progress:
        solver = Solver(sampler, _networks_of(world.device, start, world.origin) if start else None, stop)
        solution = solver.solve(*settings, is_adapting, progress or (lambda *_: None), watch)
    glows = any(any(part.material.emission) for part in contents.parts)
    if not (solution.light.direct.any() or glows or stop.is_set()):
        raise InputError(
            f"{name}: no light reaches any surface, so there is nothing to solve; add a light or an emission"
        )
    if not solution.light.is_converged:
        raise InputError(f"{name}: the light does not converge; a closed room needs reflectances below 1")
    return solution, not stop.is_set()


def _stored(
    solution: Solution, key: str, settings: tuple[int, int], shapes: list[str], origin: np.ndarray
) -> StoredSolution:
    networks, light = solution.networks, solution.light
    shading = networks.shading.memory | {"walls": solution.walls, "masses": light.masses}
    both = [
        {name: rows.astype(np.float32) for name, rows in more.items()}
        | {"centers": network.centers, "simplices": network.simplices}
        for network, more in ((networks.shading, shading), (networks.kernel, {"carried": light.carried}))
    ]
    return StoredSolution(key, settings, shapes, origin, networks.size, networks.unit, *both)


def basis_of(stored: StoredSolution) -> Basis:
    cells = stored.shading
    basis = Basis(
        cells["points"], cells["normals"], WIDTH * cells["radii"], cells["walls"], cells["direct"], cells["indirect"]
    )
    return basis.met(cells["masses"])


def _networks_of(device: Device, stored: StoredSolution, origin: np.ndarray) -> Networks:
    memory = {name: stored.shading[name].copy() for name in _MEMORY}
    shading = Network(device, stored.shading["centers"], stored.shading["simplices"], **memory)
    kernel = Network(device, stored.kernel["centers"], stored.kernel["simplices"])
    for positions in (memory["points"], shading.centers[:, :3], kernel.centers[:, :3], kernel.centers[:, 3:6]):
        positions += (stored.origin - origin).astype(np.float32)
    return Networks(shading, kernel, stored.size, stored.unit)
