"""Which of a scene's meshes are worth making into fields, which of them into one, and how long each may train."""

from dataclasses import dataclass

import numpy as np

from renderer.ddf.source import area_of, meshes_of
from renderer.scene.description.placed import MeshObject
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import bounds_of, outline

FEWEST_TRIANGLES = 15_000
"""The BVH of fewer is not much larger than the smallest `neural` field."""
FINE, FEW = 1 / 400, 10
"""Among more than a few meshes, one starts a group only if its triangles are at most this share of the scene. Others
are walls, windows or rows of chairs, which are seen from far too near for a field."""
GAP, MOST_GROWTH, MOST_OF_SCENE = 0.25, 4, 0.2
"""A mesh joins from within this share of the group's size, while that stays within either of these two sizes."""
COARSEST, SMALL_AREA = 4, 0.1
"""Its triangles may have so many times the area of the first mesh's. Or else its area is at most this share of that."""
BUDGET, FEWEST_SECONDS = 300.0, 50.0
"""Of training, for all groups and both presets; and what a group should have of that."""
PRESET_SHARES = {"fast": 0.4, "neural": 0.6}


@dataclass
class Group:
    members: list[int]
    """The numbers of its objects."""
    triangles: int
    seconds: float = 0.0

    @property
    def can_pay(self) -> bool:
        return self.triangles >= FEWEST_TRIANGLES


def could_be_field(item: SceneObject) -> bool:
    """Lamps stay meshes unless they ask, since a field cannot be sampled as a light."""
    glows = any(any(part.material.emission) and not part.material.emission_texture for part in item.unplaced)
    return item.asks_for_field or (isinstance(item.placed, MeshObject) and not (glows or item.placed.flip))


def _can_merge(item: SceneObject) -> bool:
    """A field has one alpha and one medium, and instances would no longer share it."""
    return not (item.placed.instances or any(part.material.medium or part.material.alpha < 1 for part in item.unplaced))


def _merged(objects: list[SceneObject], numbers: list[int], triangles: dict[int, int]) -> list[Group]:
    """The mesh with the most triangles gathers its neighbours, then the next that is left, and so on."""
    numbers = sorted(numbers, key=lambda number: -triangles[number])
    counts = np.array([triangles[number] for number in numbers])
    boxes = np.reshape([bounds_of(outline(objects[number].parts)) for number in numbers], (-1, 2, 3))
    areas = np.array([sum(map(area_of, meshes_of(objects[number].parts))) for number in numbers])
    # Its size by where most meshes stand, since a ground or a view out of the window may be of any size.
    scene = np.ptp(np.quantile(boxes.mean(axis=1), (0.1, 0.9), axis=0), axis=0).max() if numbers else 0
    is_free, groups = np.ones(len(numbers), bool), []
    is_first = (areas <= counts * (FINE * scene) ** 2) | (len(numbers) <= FEW)
    for first in np.flatnonzero(is_first) if is_first.any() else range(min(len(numbers), 1)):
        if not is_free[first]:
            continue
        longest = max(MOST_GROWTH * np.ptp(boxes[first], axis=0).max(), MOST_OF_SCENE * scene)
        is_alike = is_free & (areas <= areas[first] * np.maximum(COARSEST * counts / counts[first], SMALL_AREA))
        own = joining = np.array([first])
        while len(joining):
            is_free[joining], (low, high) = False, bounds_of(boxes[own].reshape(-1, 3))
            is_near = np.maximum(boxes[:, 0] - high, low - boxes[:, 1]).max(axis=1) <= GAP * (high - low).max()
            fits = (np.maximum(boxes[:, 1], high) - np.minimum(boxes[:, 0], low)).max(axis=1) <= longest
            own = np.append(own, joining := np.flatnonzero(is_free & is_alike & is_near & fits))
        groups.append(Group(sorted(numbers[k] for k in own), int(counts[own].sum())))
    return groups


def choose_groups(objects: list[SceneObject], asking: set[int], budget: float = BUDGET) -> list[Group]:
    """Those `asking` each get a field. So does the largest group if there would be none at all."""
    triangles = {
        number: sum(len(mesh.faces) for _, mesh in meshes_of(item.unplaced))
        for number, item in enumerate(objects)
        if could_be_field(item) or (number in asking and meshes_of(item.unplaced))
    }
    chosen = [Group([number], count) for number, count in triangles.items() if number in asking]
    merging = [number for number in triangles if number not in asking and _can_merge(objects[number])]
    others = [Group([number], triangles[number]) for number in sorted(triangles.keys() - asking - set(merging))]
    others = sorted(others + _merged(objects, merging, triangles), key=lambda group: -group.triangles)
    room = max(int((budget or BUDGET) / FEWEST_SECONDS) - len(chosen), 0)
    chosen = chosen + [group for group in others if group.can_pay][:room] or others[:1]
    total = sum(group.triangles**0.5 for group in chosen)
    for group in chosen:
        group.seconds = budget * group.triangles**0.5 / total
    return chosen
