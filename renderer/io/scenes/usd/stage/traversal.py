"""Walks a stage and gathers what it shows. Each prototype is read once, wherever its instances stand."""

import copy
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pxr import Tf, Usd, UsdGeom, UsdShade

from renderer.core.problems import FormatError, listing, quote
from renderer.io.scenes.usd.contents import Light, Request, StageContents
from renderer.io.scenes.usd.stage import gprims, luminaires
from renderer.io.scenes.usd.stage.attributes import PrimError, Reading, children_of, matrix_of
from renderer.io.scenes.usd.stage.figures import Figure, add_pieces, figure_of, volume_of
from renderer.io.scenes.usd.stage.opening import OpenStage, Progress
from renderer.io.scenes.usd.stage.skinning import Rig
from renderer.io.scenes.usd.stage.surface_shaders import Looks
from renderer.io.scenes.usd.stage.viewpoints import viewpoints_of

MAX_DEPTH, MAX_PLACES, MAX_LIGHTS = 200, 2**21, 2**14
MOST_TINTS = 256
"""Of the instances of one prototype. Each is a material."""
FLATTEST = 1e-6
NOT_SHOWN = {"Material", "Shader", "NodeGraph", "GeomSubset", "SkelAnimation", "BlendShape", "OpenVDBAsset"}
ONLY_GROUPS = {"", "Xform", "Scope", "SkelRoot", "Skeleton", "Camera", "PortalLight", "Backdrop", "SpatialAudio"}
Z_TO_Y = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]], np.float64)


class Places:
    """Where each figure and light stands."""

    def __init__(self) -> None:
        self._matrices: dict[Figure | Light, list[np.ndarray]] = defaultdict(list)
        self._count = 0

    def add(self, item: Figure | Light, outer: np.ndarray, inner: np.ndarray | None = None) -> None:
        """At each product of (N, 4, 4) outer and (M, 4, 4) inner matrices."""
        self._count += len(outer) * (1 if inner is None else len(inner))
        if self._count > MAX_PLACES:
            raise FormatError(f"places more shapes than the limit of {MAX_PLACES:,}")
        self._matrices[item].append(outer if inner is None else (outer[:, None] @ inner).reshape(-1, 4, 4))

    def joined(self) -> dict[Figure | Light, np.ndarray]:
        return {item: np.concatenate(matrices) for item, matrices in self._matrices.items()}


@dataclass(frozen=True)
class Inherited:
    purpose: str = "default"
    rig: Rig | None = None
    has_collections: bool = False
    """Whether a collection binds materials here, which may tell one instance's prims from another's."""
    primvars: tuple[Any, ...] = ()
    """The names and values of those that are handed down."""
    given: dict[str, np.ndarray] = field(default_factory=dict)
    depth: int = 0


class Walk:
    def __init__(self, stage: Any, reading: Reading, purpose: str, progress: Progress) -> None:
        self._stage, self._reading, self._progress = stage, reading, progress
        self._purposes = "default", purpose
        self._looks, self._transforms = Looks(reading), UsdGeom.XformCache(reading.time)
        self._prototypes: dict[Any, dict[Figure | Light, np.ndarray]] = {}
        self.problems: list[str] = []
        self.has_proxies = False

    def visit(self, prim: Any, matrix: np.ndarray, inherited: Inherited, places: Places) -> None:
        self._progress()
        kind, reading = prim.GetTypeName(), self._reading
        if kind in NOT_SHOWN or reading.get(prim, "visibility") == "invisible":
            return
        if inherited.depth > MAX_DEPTH:
            raise FormatError(f"its prims are nested more than {MAX_DEPTH} deep, or an instancer holds itself")
        try:
            local, resets = self._transforms.GetLocalTransformation(prim)
            matrix = matrix_of(local) if resets else matrix @ matrix_of(local)
            inherited = self._handed_down(prim, matrix, inherited)
            if kind == "PointInstancer":
                return self._scatter(prim, matrix, inherited, places)
            self.has_proxies |= inherited.purpose == "proxy"
            if kind not in ONLY_GROUPS and inherited.purpose in self._purposes:
                self._add(prim, kind.removesuffix("_1"), matrix, inherited, places)
        except (PrimError, TypeError, ValueError, IndexError, Tf.ErrorException) as error:
            cause = error if isinstance(error, PrimError) else "an attribute has the wrong type or length"
            self.problems.append(f"{quote(prim.GetPath())} ({cause})")
        if prim.IsInstance() and not (inherited.rig or inherited.has_collections):
            self._instance(prim, matrix, inherited, places)
        else:
            self.visit_children(prim, matrix, inherited, places)

    def visit_children(self, prim: Any, matrix: np.ndarray, inherited: Inherited, places: Places) -> None:
        for child in children_of(prim):
            if child.IsAbstract() <= prim.IsAbstract():
                self.visit(child, matrix, inherited, places)

    def _handed_down(self, prim: Any, matrix: np.ndarray, inherited: Inherited) -> Inherited:
        changes: dict[str, Any] = {"depth": inherited.depth + 1}
        names = prim.GetAuthoredPropertyNames()
        if "purpose" in names and (purpose := self._reading.get(prim, "purpose")):
            changes["purpose"] = purpose
        if prim.GetTypeName() == "SkelRoot":
            changes["rig"] = Rig(prim, matrix, self._reading)
        if any(name.startswith("material:binding:collection") for name in names):
            changes["has_collections"] = True
        if prim.GetTypeName() not in gprims.READERS and prim.GetTypeName() != "PointInstancer":
            own = ((name, str(self._reading.get(prim, name))) for name in names if name.startswith("primvars:"))
            changes["primvars"] = (*inherited.primvars, *own)
        return replace(inherited, **changes)

    def _add(self, prim: Any, kind: str, matrix: np.ndarray, inherited: Inherited, places: Places) -> None:
        reading = self._reading
        item: Figure | Light | None = None
        if kind == "Sphere" and not reading.is_model:
            if reading.number(prim, "radius"):
                item = figure_of(prim, None, self._looks, reading, inherited.given)
        elif kind in gprims.KINDS:
            if geometry := gprims.geometry_of(prim, reading):
                if inherited.rig:
                    geometry.cage, matrix = inherited.rig.posed(prim, geometry.cage, matrix)
                item = figure_of(prim, geometry, self._looks, reading, inherited.given)
        elif kind == "Volume" and not reading.is_model:
            item = volume_of(prim, reading)
        elif kind.removesuffix("Light") in luminaires.KINDS:
            item = luminaires.light_of(prim, kind.removesuffix("Light"), reading, _is_z_up(self._stage))
        elif not kind.startswith(("Render", "Physics", "Physx")):
            reading.remarks.left_out.add(f"prims of the type {quote(kind)}")
        if item:
            places.add(item, matrix[None])

    def _instance(self, prim: Any, matrix: np.ndarray, inherited: Inherited, places: Places) -> None:
        """Instances of one prototype look alike if they inherit the same."""
        bound = (UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial(purpose) for purpose in ("full", "preview"))
        bindings = tuple(
            (_shared_path(material.GetPrim()), relation.GetMetadata("bindMaterialAs")) if material else None
            for material, relation in bound
        )
        key = prim.GetPrototype().GetPath(), bindings, inherited.purpose, inherited.primvars, repr(inherited.given)
        if key not in self._prototypes:
            self.visit_children(prim, np.eye(4), inherited, inner := Places())
            self._prototypes[key] = inner.joined()
        for item, matrices in self._prototypes[key].items():
            places.add(item, matrix[None], matrices)

    def _scatter(self, prim: Any, matrix: np.ndarray, inherited: Inherited, places: Places) -> None:
        instancer, time = UsdGeom.PointInstancer(prim), self._reading.time
        choices = self._reading.array(prim, "protoIndices", np.int64)
        if not len(choices):
            return
        found = instancer.ComputeInstanceTransformsAtTime(time, time, instancer.ExcludeProtoXform, instancer.IgnoreMask)
        if len(found) != len(choices):
            raise PrimError("its positions, protoIndices and prototypes do not agree")
        matrices = matrix @ matrix_of(found)
        is_shown = np.array(instancer.ComputeMaskAtTime(time) or True, bool)
        for number, path in enumerate(instancer.GetPrototypesRel().GetForwardedTargets()):
            if not len(chosen := np.flatnonzero(is_shown & (choices == number))):
                continue
            if not (prototype := self._stage.GetPrimAtPath(path)):
                self._reading.remarks.left_out.add(f"the prototype {quote(path)} (not found)")
                continue
            for tint, members in self._by_tint(prim, chosen, len(choices)):
                key = path, inherited.purpose, repr(given := inherited.given | tint)
                if key not in self._prototypes and prototype.IsActive():
                    self.visit(prototype, np.eye(4), replace(inherited, rig=None, given=given), inner := Places())
                    self._prototypes[key] = inner.joined()
                for item, own in self._prototypes.get(key, {}).items():
                    places.add(item, matrices[members], own)

    def _by_tint(self, prim: Any, chosen: np.ndarray, count: int) -> list[tuple[dict[str, np.ndarray], np.ndarray]]:
        """The instances in groups of one displayColor."""
        primvar = UsdGeom.PrimvarsAPI(prim).GetPrimvar("displayColor")
        colors = primvar.ComputeFlattened(self._reading.time) if primvar else None
        if colors is None or np.shape(colors) not in ((count, 3), (1, 3)):
            return [({}, chosen)]
        colors = np.broadcast_to(np.nan_to_num(np.array(colors)).clip(0, 1), (count, 3))[chosen]
        for steps in (2**20, 64, 32, 16, 8, 5):
            tints, groups = np.unique(np.rint(np.sqrt(colors) * steps), axis=0, return_inverse=True)
            if len(tints) <= MOST_TINTS:
                break
            self._reading.remarks.approximated.add(f"the colours of instances by {MOST_TINTS} or fewer")
        members = (groups.ravel() == number for number in range(len(tints)))
        return [({"displayColor": colors[each].mean(axis=0)}, chosen[each]) for each in members]


def _shared_path(prim: Any) -> Any:
    return (prim.GetPrimInPrototype() if prim.IsInstanceProxy() else prim).GetPath()


def _is_z_up(stage: Any) -> bool:
    return UsdGeom.GetStageUpAxis(stage) == "Z"


def contents_of(opened: OpenStage, request: Request, progress: Progress) -> StageContents:
    stage, (start, end) = opened.stage, _time_codes(opened.stage)
    rate, metres = _positive(stage.GetTimeCodesPerSecond(), 24), _positive(UsdGeom.GetStageMetersPerUnit(stage), 1)
    reading = Reading(
        Usd.TimeCode(min(start + request.seconds * rate, end)), copy.deepcopy(opened.remarks), request.is_model
    )
    if (up := UsdGeom.GetStageUpAxis(stage)) not in ("Y", "Z"):
        reading.remarks.approximated.add(f"the upAxis {quote(up)} as 'Y'")
    if metres != (stated := UsdGeom.GetStageMetersPerUnit(stage)):
        reading.remarks.approximated.add(f"a metersPerUnit of {stated:g} as 1")
    to_world = np.diag([metres, metres, metres, 1]) @ (Z_TO_Y if _is_z_up(stage) else np.eye(4))
    fps = _positive(stage.GetFramesPerSecond(), rate)
    contents = StageContents(to_world, (end - start) / rate, fps, opened.files(), reading.remarks)

    for purpose in ("render", "proxy"):
        walk, places = Walk(stage, reading, purpose, progress), Places()
        walk.visit_children(stage.GetPseudoRoot(), np.eye(4), Inherited(), places)
        found = {item: usable for item, each in places.joined().items() if len(usable := _usable(each, reading))}
        figures = {item: matrices for item, matrices in found.items() if isinstance(item, Figure)}
        if figures or not walk.has_proxies:
            break
    if sum(len(matrices) for item, matrices in found.items() if isinstance(item, Light)) > MAX_LIGHTS:
        raise FormatError(f"has more lights than the limit of {MAX_LIGHTS:,}")
    for item, matrices in found.items():
        if isinstance(item, Light):
            contents.lights += [replace(item, matrix=matrix @ item.matrix) for matrix in matrices]
    add_pieces(contents, figures, request.known, progress)
    reading.remarks.left_out.update(walk.problems)
    if not contents.pieces and (not contents.duration or reading.remarks.left_out) and not request.seconds:
        without = f"; left out: {listing(reading.remarks.left_out)}" if reading.remarks.left_out else ""
        raise FormatError(f"has no shapes to show{without}")
    contents.viewpoints = viewpoints_of(stage, reading)
    contents.packed = {name: data for name, data in reading.packed.items() if name not in request.known}
    return contents


def _positive(value: float, default: float) -> float:
    return value if 1e-12 < value < 1e12 else default


def _time_codes(stage: Any) -> tuple[float, float]:
    times = [stage.GetStartTimeCode(), stage.GetEndTimeCode()]
    if not stage.HasAuthoredTimeCodeRange():
        times = [time for layer in stage.GetUsedLayers() for time in layer.ListAllTimeSamples()]
    times = [time for time in times if abs(time) < 1e12] or [0.0]
    return min(times), max(times)


def _usable(matrices: np.ndarray, reading: Reading) -> np.ndarray:
    """A scale of zero hides a shape. On one axis alone it flattens it, which a matrix with an inverse must do here."""
    if not (is_finite := (np.abs(matrices) < 1e30).all(axis=(1, 2))).all():
        reading.remarks.left_out.add("prims whose transform is NaN or infinite")
    matrices = matrices[is_finite]
    matrices[:, 3] = (0, 0, 0, 1)
    linear = matrices[:, :3, :3]
    is_flat = np.abs(np.linalg.det(linear)) <= FLATTEST**2 * np.abs(linear).max(axis=(1, 2), initial=0) ** 3
    if is_flat.any():
        left, scales, right = np.linalg.svd(linear[is_flat])
        linear[is_flat] = left * np.maximum(scales, FLATTEST * scales[:, :1])[:, None] @ right
        is_flat[is_flat] = scales[:, 1] <= FLATTEST**2 * scales[:, 0]
    return matrices[~is_flat]
