"""Prints: volumes whose voxels are labelled with materials. They are in millimetres, and stand on the origin."""

from pathlib import Path
from typing import Annotated

import numpy as np
import yaml
from numpy.typing import ArrayLike
from pydantic import Field

from renderer.core.errors import InputError
from renderer.core.grid import Ink, Volume, box_matrix, coefficients_of, first_of
from renderer.io.formats import Role, code_for
from renderer.io.scenes.parsing import parse_yaml
from renderer.io.scenes.source import Source
from renderer.io.volumes.slices import FACTS, TRANSPARENT, open_stack, write_stack
from renderer.scene.digest import digest
from renderer.scene.inks import ANISOTROPY, INKS, VOXEL, Palette, inks_of
from renderer.scene.validation import validate_as
from renderer.scene.values import Anisotropy, Extent, Integer, Section

VERSION = 1


class Facts(Section):
    """The keys of `print.yaml`."""

    version: Annotated[Integer, Field(ge=1)] = VERSION
    voxel: Extent = VOXEL
    layers: Annotated[Integer, Field(ge=1)] | None = None
    anisotropy: Anisotropy = ANISOTROPY
    palette: Palette = Field(default_factory=dict)


def make_print(
    labels: np.ndarray, inks: tuple[Ink, ...] = INKS, voxel: ArrayLike = VOXEL, anisotropy: float = ANISOTROPY
) -> Volume:
    size = np.multiply(labels.shape, voxel)
    matrix = box_matrix(size * [-0.5, 0, -0.5], size * [0.5, 1, 0.5])
    return Volume(np.ascontiguousarray(labels, np.uint8)[..., None], matrix, inks, anisotropy)


def read_print(path: Path, palette: dict[int, Ink], voxel: Extent | None) -> Volume:
    """The arguments take the place of what the print says itself."""
    with (code_for(path, Role.PRINT) or open_stack)(path) as stack:
        name = str(path / FACTS)
        values, tree = parse_yaml(stack.facts(), name)
        source = Source({} if values is None else values, name, tree=tree)
        if not isinstance(source.values, dict):
            raise source.error((), "should be a mapping with keys such as `voxel` and `palette`")
        if isinstance(version := source.values.get("version"), int) and version > VERSION:
            raise source.error(("version",), f"has version {version}, and this Fieldtrace reads up to {VERSION}")
        facts = validate_as(Facts, source.values, source)
        inks = {ink.code: ink for ink in INKS} | inks_of(facts.palette) | palette
        if len(inks) > 256:
            raise InputError(f"{path}: has {len(inks)} materials, more than the limit of 256")
        labels = stack.labels(list(inks), facts.layers)
    return make_print(labels, tuple(inks.values()), voxel or facts.voxel, facts.anisotropy)


def print_from_numbers(path: Path, grid: Volume, palette: dict[int, Ink]) -> Volume:
    """A grid of whole numbers as a print, with its axes where the file has them."""
    if grid.values.shape[3] != 1:
        raise InputError(f"{path}: has three channels, and a `palette` needs one label for each voxel")
    numbers, values = np.array([code / 0x010101 for code in palette]), grid.values[..., 0]
    labels, is_known = np.zeros(values.shape, np.uint8), np.zeros(values.shape, bool)
    for label, number in enumerate(numbers):
        labels[values == number], is_known = label, is_known | (values == number)
    if not is_known.all():
        wrong = values[~is_known][0]
        raise InputError(f"{path}: has the label {wrong:g}, which is not in the `palette`: {first_of(values == wrong)}")
    made = make_print(labels, tuple(palette.values()), grid.voxel)
    made.matrix[:3, :3] = axes = grid.matrix[:3, :3]
    made.matrix[:3, 3] = [0, abs(axes[1]).sum() / 2, 0] - axes.sum(axis=1) / 2
    return made


def write_print(path: Path, volume: Volume) -> None:
    def described(ink: Ink) -> dict[str, object]:
        return {
            "name": ink.name,
            "scattering": list(map(float, ink.scattering)),
            "absorption": list(map(float, ink.absorption)),
        }

    palette = {f"#{ink.code:06x}": described(ink) for ink in volume.inks if ink.code != TRANSPARENT}
    facts = {"version": VERSION, "voxel": volume.voxel.round(9).tolist(), "layers": volume.values.shape[1]}
    facts |= {"anisotropy": volume.anisotropy, "palette": palette}
    write_stack(
        path, volume.values[..., 0], volume.inks, yaml.safe_dump(facts, sort_keys=False, default_flow_style=None)
    )


def print_digest(volume: Volume) -> str:
    return digest(volume.values, volume.inks and coefficients_of(volume.inks), volume.voxel.round(6), volume.anisotropy)
