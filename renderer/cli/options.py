"""Flags that several commands share, and their checks."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter, validators

from renderer.core.errors import InputError, notice
from renderer.io.files import user_path
from renderer.io.formats import Role, has_role

Flag = Annotated[bool, Parameter(negative=(), show_default=False)]
Output = Annotated[Path | None, Parameter(alias="-o")]
DeviceName = Literal["auto", "cpu", "cuda", "vulkan", "metal"]
Up = Annotated[Literal["x", "y", "z", "-x", "-y", "-z"] | None, Parameter(allow_leading_hyphen=True)]
Seed = Annotated[int, Parameter(validator=validators.Number(gte=0, lte=2**32 - 3))]
Box = Annotated[
    tuple[float, float, float, float, float, float] | None, Parameter(allow_leading_hyphen=True, negative=())
]
Level = Literal[1, 10, 50, 100]
Settings = Annotated[list[str] | None, Parameter(negative=(), json_list=False)]


def between(least: float, most: float) -> Parameter:
    return Parameter(validator=validators.Number(gte=least, lte=most))


def overrides_from(settings: list[str] | None, size: str | None, flags: dict[str, Any]) -> dict[str, Any]:
    """For `load_scene`: `--set`, then `--size` and the flags that were given, by their keys in a scene."""
    given = {key: value for key, value in flags.items() if value is not None}
    overrides = _parse_settings(settings or []) | _parse_size(size) | given
    if overrides.get("image.noise") is not None:  # the scene's own number of samples was not meant as a limit
        from renderer.scene.description import SAMPLES_FOR_NOISE

        overrides.setdefault("image.samples", SAMPLES_FOR_NOISE)
    return overrides


def state_flags(input: Path, time: float | None, clip: str | None, variant: str | None) -> dict[str, Any]:
    """By their keys. In a scene each object has its own clip and variant, so those two are for a bare model."""
    for key, value in (("clip", clip), ("variant", variant)):
        if value is not None and has_role(input, Role.SCENE):
            raise InputError(f"{input}: --{key} is for a model; in a scene, use --set objects.0.{key}={value}")
    return {"time": time, "objects.0.clip": clip, "objects.0.variant": variant}


def _parse_size(size: str | None) -> dict[str, Any]:
    if size is None:
        return {}
    if not (match := re.fullmatch(r"\s*(\d+)\s*[xX\u00d7]\s*(\d+)\s*", size)):
        raise InputError(f"--size should be WIDTHxHEIGHT, such as 1280x720, not '{size}'")
    return {"image.width": match[1], "image.height": match[2]}


def _parse_settings(settings: list[str]) -> dict[str, Any]:
    from renderer.io.scenes.parsing import parse_yaml

    overrides = {}
    for setting in settings:
        key, equals, text = (piece.strip() for piece in setting.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set should be KEY=VALUE, such as camera.fov=30, not '{setting}'")
        overrides[key] = text if text.startswith("#") else parse_yaml(text, f"--set {key}")[0]
    return overrides


def checkpoint_for(checkpoint: Path | None, resume: bool, output: Path) -> Path | None:
    from renderer.jobs.resuming import check_checkpoint

    path = user_path(checkpoint) if checkpoint else output.with_name(f"{output.name}.checkpoint") if resume else None
    check_checkpoint(path, resume)
    if resume and path and not path.exists():
        notice(f"{path}: does not exist yet, so the job starts from its beginning")
    return path
