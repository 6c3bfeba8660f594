"""Fieldtrace: a path tracer on Taichi, for any GPU or none.

    scene = renderer.load_scene("scenes/bunny.yaml")
    renderer.render(scene, samples=64).save("bunny.png")

The names in `__all__` are the public API; the modules below this package are private, but for `pooling`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from renderer.core.errors import InputError
    from renderer.ddf.training import Training, train_ddf
    from renderer.integrators.frame import Frame
    from renderer.jobs.stills import Interrupted, render
    from renderer.points.point_cloud import PointCloud
    from renderer.prints.prediction import predict_appearance
    from renderer.reconstruction.running import Reconstruction, reconstruct
    from renderer.scene.loading import Scene, load_scene
    from renderer.volumes.fitting import FittedVolume, fit_volume
    from renderer.world.geometry import Geometry, Hits, load_geometry

__version__ = "0.1.0"
__all__ = [
    "FittedVolume",
    "Frame",
    "Geometry",
    "Hits",
    "InputError",
    "Interrupted",
    "PointCloud",
    "Reconstruction",
    "Scene",
    "Training",
    "fit_volume",
    "load_geometry",
    "load_scene",
    "predict_appearance",
    "reconstruct",
    "render",
    "train_ddf",
]

# Each is imported when first used, so that `render --help` does not wait for Taichi.
_HOMES = {
    "FittedVolume": "volumes.fitting",
    "Frame": "integrators.frame",
    "Geometry": "world.geometry",
    "Hits": "world.geometry",
    "InputError": "core.errors",
    "Interrupted": "jobs.stills",
    "PointCloud": "points.point_cloud",
    "Reconstruction": "reconstruction.running",
    "Scene": "scene.loading",
    "Training": "ddf.training",
    "fit_volume": "volumes.fitting",
    "load_geometry": "world.geometry",
    "load_scene": "scene.loading",
    "predict_appearance": "prints.prediction",
    "reconstruct": "reconstruction.running",
    "render": "jobs.stills",
    "train_ddf": "ddf.training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'renderer' has no attribute '{name}'")
    return getattr(import_module(f"renderer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
