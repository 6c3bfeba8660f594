"""What a capture is, whatever wrote it: photographs with their cameras, and perhaps masks, lights and a cloud."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.problems import FormatError, quote

DISTORTION = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
CAMERA_MODELS = ("SIMPLE_PINHOLE", "PINHOLE", "SIMPLE_RADIAL", "RADIAL", "OPENCV", "FULL_OPENCV")


@dataclass(eq=False)
class View:
    """A camera looks along its +Z, with +Y down. The top left corner of its picture is at (0, 0)."""

    photo: Path
    rotation: np.ndarray
    """(3, 3) from the camera to the world."""
    center: np.ndarray
    intrinsics: np.ndarray
    """(3, 3) from the camera's space to pixels; or to shares of the width about the middle, if there is no `size`."""
    size: tuple[int, int] | None
    """The width and height that the calibration is for. (0, 0) is whatever the photograph has."""
    distortion: np.ndarray = field(default_factory=lambda: np.zeros(len(DISTORTION)))
    mask: Path | None = None
    lights: np.ndarray = field(default_factory=lambda: np.zeros((0, 6)))
    """The positions and intensities of point lights."""


@dataclass(eq=False)
class Capture:
    name: str
    views: list[View]
    cloud: Cloud | None = None
    seen_from: np.ndarray | None = None
    """(N, 3): from each point towards the cameras that saw it."""
    cloud_file: Path | None = None
    """A denser cloud that lies with the capture."""


def unsupported_camera(model: object) -> FormatError:
    cure = "undistort the photographs first, as with colmap image_undistorter"
    return FormatError(f"the camera model {quote(model)} is not supported, only {', '.join(CAMERA_MODELS)}; {cure}")


def pinhole(fx: float, fy: float, cx: float, cy: float) -> np.ndarray:
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], float)
