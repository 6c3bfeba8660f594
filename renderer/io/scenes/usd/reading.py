"""A USD stage as a scene of ours."""

import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np

from renderer.core.errors import notice, require
from renderer.core.model import Mesh, Model
from renderer.core.problems import reading
from renderer.io.files import require_content
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.source import Source
from renderer.io.scenes.usd import lamps
from renderer.io.scenes.usd.contents import Piece, Request, StageContents, Viewpoint
from renderer.io.scenes.usd.images import Images, Shelf
from renderer.io.scenes.usd.isolation import LIBRARY
from renderer.io.scenes.usd.lighting import Plan, add_lights, plan_for
from renderer.io.scenes.usd.rooms import Survey, survey_of

LONGER_SIDE = 640
"""In pixels, where only the camera says what shape the picture has."""
MIRROR = np.diag([-1.0, 1.0, 1.0, 1.0])


def read(path: Path) -> Source:
    return StageFile(path).source(0.0)


class StageFile:
    """What has not changed from one time to the next is the same object again."""

    def __init__(self, path: Path, is_model: bool = False) -> None:
        with reading(path):
            require_content(path)
        require("pxr", f"{path}: a USD file", "usd")
        self._path, self._request = path, Request(path.absolute(), uuid.uuid4().hex, is_model=is_model)
        self._models: dict[str, Model] = {}
        self._images = Images()
        self._start: tuple[Survey, Plan] | None = None

    def contents(self, seconds: float) -> StageContents:
        known = frozenset((*self._models, *self._images.packed))
        with reading(self._path):
            contents = LIBRARY.ask(replace(self._request, seconds=max(seconds, 0), known=known))
        self._images.packed |= contents.packed
        models = self._models | {digest: _model_of(mesh) for digest, mesh in contents.meshes.items()}
        self._models = {piece.shape: models[piece.shape] for piece in contents.pieces if isinstance(piece.shape, str)}
        contents.meshes = {digest: model.parts[0][0] for digest, model in self._models.items()}
        return contents

    def draft_of_shapes(self, contents: StageContents) -> tuple[Draft, Shelf]:
        draft = Draft(self._path)
        draft.included += contents.layers
        shelf, files = Shelf(draft, self._images), {}
        for remark in contents.remarks.approximated:
            draft.approximate(remark)
        for remark in contents.remarks.left_out:
            draft.leave_out(remark)
        for piece in contents.pieces:
            place, shape = f"{self._path}, {piece.prim}", piece.shape
            if isinstance(shape, str):
                if shape not in files:
                    files[shape] = draft.hold(piece.prim.rpartition("/")[2], self._models[shape])
                shape = {"type": "mesh", "file": files[shape]}
            matrices = contents.to_world @ piece.matrices + 0.0
            keys = {"name": piece.prim, **shape, "material": _add_material(draft, shelf, piece, matrices[0], place)}
            draft.add_object(keys | ({"instances": matrices} if len(matrices) > 1 else {"matrix": matrices[0]}), place)
        return draft, shelf

    def source(self, seconds: float) -> Source:
        contents = self.contents(seconds)
        view = next(iter(contents.viewpoints), None)
        if view and np.linalg.det(view.matrix) < 0:
            contents.to_world = MIRROR @ contents.to_world
        view = view and view_in_world(view, contents.to_world)
        draft, shelf = self.draft_of_shapes(contents)
        lights = [lamps.in_world(light, contents.to_world) for light in contents.lights]
        if not self._start:
            survey = survey_of(contents.pieces, contents.meshes, contents.to_world)
            self._start = survey, plan_for(lights, survey, view, shelf)
        survey, plan = self._start
        add_lights(draft, lights, plan, survey, view, shelf)

        name = str(self._path)
        if view:
            _add_camera(draft, view)
        elif survey.way_in is not None:
            draft.update("camera", {"direction": survey.way_in}, name)
        if view and view.exposure:
            draft.update("image", {"exposure": view.exposure}, f"{name}, {view.prim}")
        elif plan.stops:
            notice(f"{name}: its own lights get an exposure of {plan.stops:g} stops; `image.exposure` changes that")
            draft.update("image", {"exposure": plan.stops}, name)
        if contents.duration:
            draft.update("animation", {"fps": float(np.clip(contents.fps, 0.1, 1000))}, name)
        source = draft.finish()
        if contents.duration:
            source.duration, source.at = contents.duration, self.source
        return source


def _model_of(mesh: Mesh) -> Model:
    return Model([(mesh, np.eye(4))])


def _add_material(draft: Draft, shelf: Shelf, piece: Piece, matrix: np.ndarray, place: str) -> str | None:
    def add(name: str, keys: Keys) -> str:
        keys = keys | {key: shelf.texture(value) for key, value in keys.items() if key.endswith("_texture") and value}
        if "bump_scale" in keys:
            keys["bump_scale"] *= float(f"{abs(np.linalg.det(matrix)) ** (1 / 3):.4g}")
        if "materials" in keys:
            keys["materials"] = [add(f"{name}_{each['type']}", each) for each in keys["materials"]]
        return draft.add_material(name, keys, place)

    return add(piece.material_name, piece.material) if piece.material else None


def view_in_world(view: Viewpoint, to_world: np.ndarray) -> Viewpoint:
    matrix = to_world @ view.matrix
    _, up, back = np.linalg.norm(matrix[:3, :3], axis=0)
    lengths = {"aperture": view.aperture * up, "focus_distance": view.focus_distance * back}
    clipping = view.clipping[0] * back, view.clipping[1] * back
    return replace(view, matrix=matrix, height=view.height and view.height * up, clipping=clipping, **lengths)


def _add_camera(draft: Draft, view: Viewpoint) -> None:
    place, pose = f"{draft.path}, {view.prim}", view.matrix + 0.0
    pose[:3, :3] /= np.linalg.norm(pose[:3, :3], axis=0)
    keys: Keys = {"type": "orthographic", "height": view.height} if view.height else {"fov": view.fov}
    if view.aperture:
        keys |= {"aperture": view.aperture, "focus_distance": view.focus_distance}
    draft.update("camera", keys | {"pose": pose, "convention": "opengl"}, place)
    draft.clipping = view.clipping
    size = view.resolution or np.rint(LONGER_SIDE * np.minimum([view.aspect, 1 / view.aspect], 1)).clip(min=1)
    draft.update("image", {"width": int(size[0]), "height": int(size[1])}, place)
