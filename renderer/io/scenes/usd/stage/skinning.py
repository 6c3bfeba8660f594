"""Poses a mesh by its blend shapes and its skeleton (UsdSkel)."""

from dataclasses import replace
from typing import Any

import numpy as np
from pxr import Usd, UsdGeom, UsdSkel, Vt

from renderer.core.arrays import unit
from renderer.io.scenes.usd.polygon_cage import Cage, Channel
from renderer.io.scenes.usd.stage.attributes import Reading, finite, matrix_of


class Rig:
    """What lies below one SkelRoot, which stands at `matrix`."""

    def __init__(self, root: Any, matrix: np.ndarray, reading: Reading) -> None:
        self._root, self._matrix, self._reading = root, matrix, reading
        self._cache = UsdSkel.Cache()
        self._cache.Populate(UsdSkel.Root(root), Usd.TraverseInstanceProxies())

    def posed(self, prim: Any, cage: Cage, matrix: np.ndarray) -> tuple[Cage, np.ndarray]:
        """With the matrix that then places it: skinned points are in their skeleton's space."""
        skin, skeleton = self._cache.GetSkinningQuery(prim), UsdSkel.BindingAPI(prim).GetInheritedSkeleton()
        if not (skin and skeleton and (pose := self._cache.GetSkelQuery(skeleton))):
            return cage, matrix
        time = self._reading.time
        if skin.HasBlendShapes() and pose.GetAnimQuery():
            cage = _blended(prim, cage, skin, pose.GetAnimQuery().ComputeBlendShapeWeights(time))
        if not skin.HasJointInfluences():
            return cage, matrix
        joints = pose.ComputeSkinningTransforms(time)
        between = UsdGeom.XformCache(time).ComputeRelativeTransform(skeleton.GetPrim(), self._root)[0]
        place = self._matrix @ matrix_of(between)
        if joints and skin.IsRigidlyDeformed():
            return cage, place @ matrix_of(skin.ComputeSkinnedTransform(joints, time))

        def skinned(points: np.ndarray) -> np.ndarray | None:
            moved = Vt.Vec3fArray.FromNumpy(points.astype(np.float32))
            return finite(moved, "joints", np.float32) if skin.ComputeSkinnedPoints(joints, moved, time) else None

        if not joints or (positions := skinned(cage.positions)) is None:
            self._reading.remarks.left_out.add("skinning whose joints or weights do not agree")
            return cage, matrix
        channels = dict(cage.channels)
        if normals := channels.get("normals"):
            # Each vertex has an affine map of its own, whose columns three more points show.
            step = np.abs(cage.positions).max() or 1
            x, y, z = ((skinned(cage.positions + step * axis) - positions) / step for axis in np.eye(3))
            cofactors = np.stack([np.cross(y, z), np.cross(z, x), np.cross(x, y)], 1)[cage.polygons.values]
            turned = unit(np.einsum("nk,nkx->nx", normals.values[normals.rows], cofactors))
            channels["normals"] = Channel(turned.astype(np.float32), np.arange(len(turned)))
        return replace(cage, positions=positions, channels=channels), place


def _blended(prim: Any, cage: Cage, skin: Any, weights: Any) -> Cage:
    if not weights:
        return cage
    if mapper := skin.GetBlendShapeMapper():
        weights = mapper.Remap(weights)
    shapes = UsdSkel.BlendShapeQuery(UsdSkel.BindingAPI(prim))
    points = Vt.Vec3fArray.FromNumpy(cage.positions.astype(np.float32))
    targets = shapes.ComputeBlendShapePointIndices(), shapes.ComputeSubShapePointOffsets()
    shapes.ComputeDeformedPoints(*shapes.ComputeSubShapeWeights(weights), *targets, points)
    return replace(cage, positions=finite(points, "blend shapes", np.float32))
