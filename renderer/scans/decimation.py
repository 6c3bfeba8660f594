"""Mesh simplification by libraries: quadric error metrics (QEM) or vertex removal.

Seams are welded for them, and afterwards each corner gets its attributes back.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from renderer.core.errors import require
from renderer.core.scan import NORMAL, UV, Scan
from renderer.scene.shapes import piece_numbers, position_numbers

SIZE = 100.0
"""The libraries have absolute tolerances, so a mesh is given to them at this size, around the origin."""
COLOR_WEIGHT = 0.02
"""The share of the mesh's size that going from black to white counts as."""
LIBRARIES = {
    "edge": ("fast_simplification", "scans"),
    "vertex": ("vtkmodules", "vtk"),
    "appearance": ("vtkmodules", "vtk"),
}


def require_library(method: str) -> None:
    require(LIBRARIES[method][0], f"decimating by the method '{method}'", LIBRARIES[method][1])


def decimated(scan: Scan, count: int, method: str) -> Scan:
    """With about this many faces."""
    assert scan.faces is not None
    if count >= len(scan.faces):
        return scan
    center = (scan.positions.min(axis=0).astype(np.float64) + scan.positions.max(axis=0)) / 2
    scale = SIZE / (float(np.ptp(scan.positions, axis=0).max()) or 1)
    old_positions = (scan.positions - center) * scale
    _, firsts, welded = np.unique(position_numbers(scan.positions), return_index=True, return_inverse=True)
    faces = welded[scan.faces]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    if method == "edge":
        import fast_simplification

        points, faces = fast_simplification.simplify(old_positions[firsts], faces, target_count=min(count, len(faces)))
    else:
        colors = scan.colors()
        points, faces = _by_vtk(old_positions[firsts], faces, None if colors is None else colors[firsts], count, method)
    if not len(faces):
        return scan
    found = _with_attributes(scan, old_positions, points, np.asarray(faces, np.int32), len(firsts) < len(scan))
    moved = (found.positions / scale + center).astype(scan.positions.dtype)
    return replace(found, positions=moved)


def _by_vtk(
    points: np.ndarray, faces: np.ndarray, colors: np.ndarray | None, count: int, method: str
) -> tuple[np.ndarray, np.ndarray]:
    from vtkmodules import vtkCommonCore as core
    from vtkmodules import vtkCommonDataModel as model
    from vtkmodules import vtkFiltersCore as filters
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy

    core.vtkObject.GlobalWarningDisplayOff()
    mesh, corners, cells = model.vtkPolyData(), core.vtkPoints(), model.vtkCellArray()
    corners.SetData(numpy_to_vtk(points, deep=True))
    cells.SetData(3, numpy_to_vtkIdTypeArray(faces.astype(np.int64).ravel(), deep=True))
    mesh.SetPoints(corners)
    mesh.SetPolys(cells)
    tool: Any = filters.vtkDecimatePro() if method == "vertex" else filters.vtkQuadricDecimation()
    if method == "vertex":  # Schroeder et al. (1992)
        tool.SplittingOff()
    else:  # quadrics over colours too (Hoppe 1999)
        tool.VolumePreservationOn()
        if colors is not None:
            roots = numpy_to_vtk(np.sqrt(colors, dtype=np.float64), deep=True)
            roots.SetName("colors")  # or it is ignored
            mesh.GetPointData().SetScalars(roots)
            tool.AttributeErrorMetricOn()
            tool.SetScalarsWeight(COLOR_WEIGHT * SIZE)
    tool.SetInputData(mesh)
    tool.SetTargetReduction(max(1 - count / max(len(faces), 1), 0))
    tool.Update()
    result = tool.GetOutput()
    if not result.GetNumberOfPolys():
        return points, faces[:0]
    return vtk_to_numpy(result.GetPoints().GetData()).copy(), vtk_to_numpy(
        result.GetPolys().GetConnectivityArray()
    ).reshape(-1, 3).copy()


def _with_attributes(
    scan: Scan, old_positions: np.ndarray, points: np.ndarray, faces: np.ndarray, has_seams: bool
) -> Scan:
    """Each corner takes the attributes of the nearest old vertex, on its face's side of any UV seam."""
    assert scan.faces is not None
    if has_seams and (uvs := scan.table(UV)) is not None:
        sources = _sources_in_chart(scan.faces, old_positions, uvs, points, faces)
        pairs, numbers = np.unique(faces.ravel() * np.int64(len(scan)) + sources, return_inverse=True)
        found = replace(scan.points(pairs % len(scan)), positions=points[pairs // len(scan)])
        return replace(found, faces=numbers.reshape(-1, 3).astype(np.int32))
    found = replace(scan.points(KDTree(old_positions).query(points, workers=-1)[1]), positions=points)
    if has_seams:  # of sharp edges, which one normal cannot serve
        found.columns = {name: column for name, column in found.columns.items() if name not in NORMAL}
    return found.with_faces(faces)


def _sources_in_chart(
    old_faces: np.ndarray, old_positions: np.ndarray, uvs: np.ndarray, points: np.ndarray, faces: np.ndarray
) -> np.ndarray:
    """The old vertex for each new corner: in the UV chart that its face is on, and near it there."""
    middles, charts = points[faces].mean(axis=1), piece_numbers(old_faces, len(old_positions)) * (10 * SIZE)
    below = old_faces[KDTree(old_positions[old_faces].mean(axis=1)).query(middles, workers=-1)[1]].repeat(3, axis=0)
    old, new = np.column_stack([old_positions, charts]), np.column_stack([points[faces.ravel()], charts[below[:, 0]]])
    sources = KDTree(old).query(new, workers=-1)[1]
    lengths = [
        np.linalg.norm(values[old_faces[:, 0]] - values[old_faces[:, 1]], axis=1).mean()
        for values in (old_positions, uvs)
    ]
    scaled_uvs = uvs * (lengths[0] / (lengths[1] or 1))
    reaches = np.linalg.norm(old_positions[sources] - old_positions[below[:, 0]], axis=1) + lengths[0]
    # A chart may meet itself, as a map does round a globe.
    if len(
        across := np.flatnonzero(np.linalg.norm(scaled_uvs[sources] - scaled_uvs[below[:, 0]], axis=1) > 4 * reaches)
    ):
        wanted = np.hstack([new[across], 0.3 * scaled_uvs[below[across, 0]]])
        sources[across] = KDTree(np.hstack([old, 0.3 * scaled_uvs])).query(wanted, workers=-1)[1]
    return sources
