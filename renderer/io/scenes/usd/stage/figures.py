"""A geometric prim with its materials, and the meshes of all of them within one budget of triangles."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pxr import UsdLux

from renderer.core.limits import check_triangles
from renderer.core.model import Mesh
from renderer.core.problems import FormatError
from renderer.io.scenes.draft import Keys
from renderer.io.scenes.usd.contents import Piece, StageContents
from renderer.io.scenes.usd.polygon_cage import Cage, digest_of, levels_within, mesh_of, refined
from renderer.io.scenes.usd.stage.attributes import Reading, children_of
from renderer.io.scenes.usd.stage.dressing import Dress, dress, short
from renderer.io.scenes.usd.stage.gprims import Geometry
from renderer.io.scenes.usd.stage.luminaires import radiance_of
from renderer.io.scenes.usd.stage.opening import Progress, file_name, resolved
from renderer.io.scenes.usd.stage.primvars import Primvars
from renderer.io.scenes.usd.stage.surface_shaders import Look, Looks

SUBDIVIDED_TRIANGLES = 2**20
"""The most that subdivision may add to a stage."""
BYTES_PER_TRIANGLE, BYTES_PER_FIGURE = 20, 10_000
"""Each earns as much time and memory as so many bytes of a layer."""


@dataclass(eq=False)
class Figure:
    prim: str
    shape: Cage | Keys
    dresses: list[Dress]


def figure_of(prim: Any, geometry: Geometry | None, looks: Looks, reading: Reading, given: dict[str, Any]) -> Figure:
    """Without geometry, it is an exact sphere."""
    cage = geometry.cage if geometry else None
    primvars = Primvars(prim, reading, geometry.spread if geometry else {"constant": (1, np.zeros(1, int).view)}, given)
    groups = _faces_by_look(prim, geometry, looks, reading)
    dresses = [each for look, faces in groups.items() for each in dress(look, faces, cage, primvars, reading)]
    for each in dresses:
        if reading.is_model and not each.uvs:
            each.uvs += filter(None, [primvars.uv_name("")])
        for name in (*each.uvs, each.colors, each.opacities):
            if cage and name and primvars.values(name) is not None:
                cage.channels[name] = primvars.channel(name)
        if each.material is not None:
            if prim.HasAPI(UsdLux.MeshLightAPI):
                _make_glow(prim, each.material, reading)
            if "emission" in each.material and reading.get(prim, "doubleSided"):
                each.material["emits_both_sides"] = True
    shape = cage or {"type": "sphere", "radius": abs(reading.number(prim, "radius"))}
    return Figure(str(prim.GetPath()), shape, dresses)


def _faces_by_look(prim: Any, geometry: Geometry | None, looks: Looks, reading: Reading) -> dict[Look, np.ndarray]:
    found = [looks.bound_to(prim)]
    choices = np.zeros(len(geometry.cage.polygons) if geometry else 1, np.int64)
    if geometry and (numbers := geometry.face_numbers) is not None:
        subsets = [each for each in children_of(prim) if each.GetTypeName() == "GeomSubset"]
        for subset in sorted(subsets, key=lambda each: reading.get(each, "familyName") == "materialBind"):
            if reading.get(subset, "elementType") == "face" and (look := looks.bound_to(subset)) is not found[0]:
                found += [] if look in found else [look]
                choices[np.isin(numbers, reading.array(subset, "indices", np.int64))] = found.index(look)
        if len(holes := reading.array(prim, "holeIndices", np.int64)):
            choices[np.isin(numbers, holes)] = -1
    return {look: choices == number for number, look in enumerate(found)}


def _make_glow(prim: Any, material: Keys, reading: Reading) -> None:
    radiance, is_normalized = radiance_of(prim, reading)
    if is_normalized:
        reading.remarks.left_out.add("a mesh light's normalize")
    if reading.get(prim, "light:materialSyncMode") == "materialGlowTintsLight" and "emission" in material:
        radiance = radiance * material["emission"]
    else:
        material.pop("emission_texture", None)
    material["emission"] = short(radiance.clip(max=1e12))


def volume_of(prim: Any, reading: Reading) -> Figure | None:
    """The density of an OpenVDB file."""
    fields = {each.GetBaseName(): each for each in prim.GetRelationships() if each.GetNamespace() == "field"}
    relation = fields.get("density") or next(iter(fields.values()), None)
    field = next(map(prim.GetStage().GetPrimAtPath, relation.GetForwardedTargets() if relation else ()), None)
    if not field or field.GetTypeName() != "OpenVDBAsset":
        reading.remarks.left_out.add("volumes without an OpenVDB field")
        return None
    name = getattr(reading.get(field, "filePath"), "path", "")
    layers = [spec.layer for spec in field.GetAttribute("filePath").GetPropertyStack(reading.time)]
    found = next(filter(None, (resolved(layer, name) for layer in layers)), None)
    if not found or found.endswith("]"):
        reading.remarks.left_out.add(f"the volume {file_name(name)} ({'in a package' if found else 'not found'})")
        return None
    reading.remarks.approximated.add("volumes as white smoke")
    keys = {"type": "volume", "file": Path(found), "grid": reading.get(field, "fieldName") or None}
    return Figure(str(prim.GetPath()), keys, [Dress("", np.ones(1, bool))])


def add_pieces(
    contents: StageContents, figures: dict[Figure, np.ndarray], known: frozenset[str], progress: Progress
) -> None:
    """Prims with the same polygons share their meshes, whether or not the file marks them as instances."""
    progress(BYTES_PER_FIGURE * len(figures))
    digests = {figure: figure.shape.digest() for figure in figures if isinstance(figure.shape, Cage)}
    cages: dict[str, Any] = {digest: figure.shape for figure, digest in digests.items()}
    levels = levels_within(SUBDIVIDED_TRIANGLES, cages)
    if any(cage.shading == "subdivided" and not levels[digest] for digest, cage in cages.items()):
        contents.remarks.approximated.add("dense subdivision surfaces by their cages")
    check_triangles(count := sum(cage.triangle_count(levels[digest]) for digest, cage in cages.items()))
    progress(BYTES_PER_TRIANGLE * count)
    for figure, matrices in figures.items():
        progress()
        fine = None
        for each in figure.dresses:
            shape = figure.shape
            if isinstance(shape, Cage):
                level, names = levels[digests[figure]], (each.uvs, each.colors, each.opacities)
                digest = digest_of((digests[figure], level, names), each.faces)
                if digest not in known and digest not in contents.meshes:
                    fine = fine or refined(replace(shape), level)
                    if not (mesh := _mesh(fine[0], each.faces[fine[1]], each)):
                        continue
                    contents.meshes[digest] = mesh
            keys = digest if isinstance(shape, Cage) else shape
            contents.pieces.append(Piece(figure.prim, keys, each.name, each.material, matrices))


def _mesh(cage: Cage, faces: np.ndarray, dressed: Dress) -> Mesh | None:
    try:
        return mesh_of(cage, faces, dressed.uvs, dressed.colors, dressed.opacities)
    except FormatError:  # None of the faces has an area.
        return None
