"""The versions of a scene that the bench compares, and the plan for making them."""

from dataclasses import dataclass, replace
from importlib.util import find_spec

from renderer.core.errors import InputError, notice
from renderer.core.timing import Stopwatch, phase
from renderer.ddf.substitution import Plan
from renderer.device.backend import Device
from renderer.jobs.bench.decimating import decimated
from renderer.scene.framing import pinned, pose_camera
from renderer.scene.loading import Contents, LoadedScene
from renderer.scene.objects import SceneObject
from renderer.world.building import DeviceWorld, world_on
from renderer.world.preparation import with_objects

PRESETS = {"ddf": "fast", "neural": "neural"}
"""By the keys of their sides."""
NAMES = {"bvh": "BVH", "ddf": "fast", "neural": "neural", "decimated": "decimated"}


@dataclass
class Side:
    scene: LoadedScene
    compared: Contents
    """The objects that differ among the sides."""
    world: DeviceWorld
    """Of those alone."""
    build_seconds: float


def built(device: Device, contents: Contents) -> tuple[DeviceWorld, float]:
    with Stopwatch() as stopwatch, phase("build"):
        world = world_on(device, contents)
    return world, stopwatch.report()["build"]


class Sides:
    def __init__(self, scene: LoadedScene, device: Device, budget: float) -> None:
        self.plan, self._device = Plan(scene.contents.objects, budget), device
        if not self.plan.groups:
            raise InputError(f"{scene.name}: there is no mesh object to compare, other than lamps")
        waiting = {key: self.plan.seconds_for(preset) for key, preset in PRESETS.items()}
        cause = "--budget 0 allows none" if not budget else 'that needs torch: run pip install ".[train]"'
        self.training = {key: each for key, each in waiting.items() if not each or (budget and find_spec("torch"))}
        """For each preset that takes part, the most seconds that its fields will still need."""
        if not self.training:
            raise InputError(f"{scene.name}: its fields need training, and {cause}")
        for key in waiting.keys() - self.training.keys():
            notice(f"the {PRESETS[key]} preset is left out: its fields need training, and {cause}")
        self._scene = _comparable(replace(scene, contents=with_objects(scene.contents, self.plan.meshes)))
        self._members = [number for group in self.plan.groups for number in group.members]
        self.meshes = self._side([self.plan.meshes[number] for number in self._members])

    def _side(self, compared: list[SceneObject]) -> Side:
        alone = Contents([part for item in compared for part in item.parts])
        members = set(self._members)
        others = [item for number, item in enumerate(self.plan.meshes) if number not in members]
        whole = replace(self._scene, contents=with_objects(self._scene.contents, compared + others))
        return Side(whole, alone, *built(self._device, alone))

    def make(self) -> dict[str, Side]:
        """This trains."""
        sides = {"bvh": self.meshes} | {key: self._side(self.plan.fields(PRESETS[key])) for key in self.training}
        wanted, meshes = min(side.world.bytes for side in sides.values()), [self.plan.meshes[k] for k in self._members]
        if (share := wanted / self.meshes.world.bytes) < 1:
            side = self._side(decimated(meshes, share))
            if not 0.85 < (miss := wanted / side.world.bytes) < 1.15:
                side = self._side(decimated(meshes, min(share * miss, 1)))
            sides["decimated"] = side
        return sides


def _comparable(scene: LoadedScene) -> LoadedScene:
    """Unguided, so that all sides take the same samples, and with a camera that no longer follows the objects."""
    description = scene.description
    pose = pose_camera(description.camera, scene.contents.parts, description.image.width / description.image.height)
    changes = {
        "camera": pinned(description.camera, pose),
        "integrator": description.integrator.model_copy(update={"guiding": False}),
    }
    return replace(scene, description=description.model_copy(update=changes))
