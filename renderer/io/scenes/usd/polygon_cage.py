"""From polygons with primvars to triangle meshes: subdivision, normals, and a mesh for each material."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from renderer.core.arrays import unit
from renderer.core.model import Mesh
from renderer.io.meshes.assembly import Surface
from renderer.io.meshes.catmull_clark import INFINITELY_SHARP, Net, limit_values, subdivided, sums_by
from renderer.io.rows import Rows

MOST_LEVELS = 4
SMOOTH_ENOUGH = np.radians(12)
"""Between neighbouring faces. Each level of subdivision halves the angle."""
HARD_EDGE = np.radians(50)
BY_VERTEX = ("vertex", "varying")


@dataclass(eq=False)
class Channel:
    values: np.ndarray
    """(N, K)"""
    rows: np.ndarray
    """The row of each corner."""
    interpolation: str = "faceVarying"


@dataclass(eq=False)
class Cage:
    positions: np.ndarray
    polygons: Rows
    """Each has three corners or more."""
    channels: dict[str, Channel] = field(default_factory=dict)
    """By the names of primvars, `normals` among them."""
    shading: str = "flat"
    """Without normals: `flat`, `smooth`, `angled` for smooth but at hard edges, or `subdivided`."""
    is_left_handed: bool = False
    edge_sharpness: np.ndarray | None = None
    vertex_sharpness: np.ndarray | None = None
    keeps_corners: bool = True
    linear_uvs: str = "cornersPlus1"
    """USD's faceVaryingLinearInterpolation."""

    @cached_property
    def net(self) -> Net:
        edges = np.zeros(len(self.polygons.values)) if self.edge_sharpness is None else self.edge_sharpness
        vertices = np.zeros(len(self.positions)) if self.vertex_sharpness is None else self.vertex_sharpness
        return Net(self.positions.astype(np.float64), self.polygons, edges, vertices)

    @cached_property
    def face_normals(self) -> np.ndarray:
        net, corners = self.net, self.polygons.values
        spokes = net.values[corners] - net.values[corners[self.polygons.starts]][net.owners]
        return unit(sums_by(net.owners, np.cross(spokes, spokes[net.following]), len(self.polygons)))

    @cached_property
    def bends(self) -> np.ndarray:
        """The angle between the two faces at each edge. Zero where there are not two."""
        edges = self.net.edges
        sums = sums_by(edges.of_corner, self.face_normals[self.net.owners], len(edges.face_counts))
        return 2 * np.arccos((np.linalg.norm(sums, axis=1) / 2).clip(0, 1)) * (edges.face_counts == 2)

    @cached_property
    def is_closed(self) -> bool:
        places = np.unique(self.positions, axis=0, return_inverse=True)[1].ravel()
        net = replace(self.net, polygons=Rows(places[self.polygons.values], self.polygons.sizes))
        return bool((net.edges.face_counts[net.edges.ends[0] != net.edges.ends[1]] % 2 == 0).all())

    def face_means(self, channel: Channel) -> np.ndarray:
        return sums_by(self.net.owners, channel.values[channel.rows], len(self.polygons)) / self.polygons.sizes[:, None]

    def digest(self) -> str:
        arrays = [self.positions, self.polygons.values, self.polygons.sizes, self.edge_sharpness, self.vertex_sharpness]
        arrays += [array for channel in self.channels.values() for array in (channel.values, channel.rows)]
        settings = list(self.channels), self.shading, self.is_left_handed, self.keeps_corners, self.linear_uvs
        return digest_of(settings, *arrays)

    def wanted_levels(self) -> int:
        if self.shading != "subdivided":
            return 0
        bends = self.bends[self.net.edges.sharpness < INFINITELY_SHARP]
        bend = np.quantile(bends, 0.9) if len(bends) else 0.0
        if bend < 1e-3:  # A flat mesh can still have a curved border.
            return 2
        return int(np.clip(np.ceil(np.log2(bend / SMOOTH_ENOUGH)), 1, MOST_LEVELS))

    def triangle_count(self, levels: int) -> int:
        corners = len(self.polygons.values)
        return 2 * corners * 4 ** (levels - 1) if levels else corners - 2 * len(self.polygons)


def digest_of(settings: object, *arrays: np.ndarray | None) -> str:
    digest = hashlib.sha256(repr((settings, [np.shape(array) for array in arrays])).encode())  # type: ignore[arg-type]
    for array in arrays:
        if array is not None:
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def levels_within(budget: int, cages: dict[str, Cage]) -> dict[str, int]:
    """That add at most so many triangles. All cages give up the same number, so the coarsest keep theirs longest."""
    wanted = {name: cage.wanted_levels() if cage.triangle_count(1) <= 2 * budget else 0 for name, cage in cages.items()}
    for fewer in range(MOST_LEVELS + 1):
        levels = {name: max(level - fewer, 0) for name, level in wanted.items()}
        if sum(cage.triangle_count(levels[name]) - cage.triangle_count(0) for name, cage in cages.items()) <= budget:
            break
    return levels


def refined(cage: Cage, levels: int) -> tuple[Cage, np.ndarray]:
    """Subdivided, on the limit surface, and with normals if it is smooth; and the old face of each new one."""
    owners = np.arange(len(cage.polygons))
    if levels:
        owners = np.repeat(cage.net.owners, 4 ** (levels - 1))
        net = cage.net
        if cage.keeps_corners:
            net = replace(net, vertex_sharpness=np.where(net.face_counts == 1, INFINITELY_SHARP, net.vertex_sharpness))
        channels = {name: _refined_channel(cage, net, each, levels) for name, each in cage.channels.items()}
        positions, net = _at_limit(net, levels)
        cage = replace(
            cage,
            positions=positions.astype(cage.positions.dtype),
            polygons=net.polygons,
            channels=channels,
            edge_sharpness=net.edge_sharpness,
            vertex_sharpness=None,
        )
    if cage.shading != "flat" and "normals" not in cage.channels:
        cage = replace(cage, channels=cage.channels | {"normals": _smooth_normals(cage)})
    return cage, owners


def _at_limit(net: Net, levels: int, is_linear: bool = False) -> tuple[np.ndarray, Net]:
    for _ in range(levels):
        net = subdivided(net, is_linear)
    return net.values if is_linear else limit_values(net), net


def _refined_channel(cage: Cage, surface: Net, channel: Channel, levels: int) -> Channel:
    if channel.interpolation in ("constant", "uniform"):
        return replace(channel, rows=np.repeat(channel.rows, 4**levels))
    if channel.interpolation in BY_VERTEX:
        net, is_linear = replace(surface, values=channel.values.astype(np.float64)), channel.interpolation == "varying"
    else:
        # Values that are face-varying form a mesh of their own, whose borders are the seams.
        channel, is_linear = welded(channel, cage.polygons.values), cage.linear_uvs == "all"
        vertices = np.zeros(len(channel.values), np.int64)
        vertices[channel.rows] = cage.polygons.values
        polygons = Rows(channel.rows, cage.polygons.sizes)
        net = Net(channel.values.astype(np.float64), polygons, surface.edge_sharpness, np.zeros(len(vertices)))
        stays = (net.face_counts == 1) & (cage.linear_uvs != "none")
        if cage.linear_uvs.startswith("cornersPlus"):
            stays |= np.bincount(vertices)[vertices] > 2
        elif cage.linear_uvs == "boundaries":
            stays[net.edges.ends[:, net.edges.face_counts != 2]] = True
        net.vertex_sharpness = np.where(stays, INFINITELY_SHARP, surface.vertex_sharpness[vertices])
    values, net = _at_limit(net, levels, is_linear)
    return Channel(values.astype(np.float32), net.polygons.values, "welded")


def welded(channel: Channel, corners: np.ndarray) -> Channel:
    """With one row for all the corners at a vertex that have the same value, and no others."""
    values = channel.values[channel.rows]
    sample = np.zeros(corners.max() + 1, np.int64)
    sample[corners] = np.arange(len(corners))
    same = sample[corners]
    if len(others := np.flatnonzero((values != values[same]).any(axis=1))):
        keys = np.column_stack([corners[others].astype(np.int32), values[others].astype(np.float32).view(np.int32)])
        whole = np.ascontiguousarray(keys).view(f"V{4 * keys.shape[1]}").ravel()
        _, firsts, inverse = np.unique(whole, return_index=True, return_inverse=True)
        same[others] = others[firsts][inverse]
    is_kept = same == np.arange(len(corners))
    return Channel(values[is_kept], (np.cumsum(is_kept) - 1)[same], "welded")


def _smooth_normals(cage: Cage) -> Channel:
    """Those of the faces around a vertex, weighted by their angles there, and not averaged across a sharp edge."""
    net, corners = cage.net, cage.polygons.values
    sides = unit(net.values[corners[net.following]] - net.values[corners])
    angles = np.arccos(-np.einsum("ij,ij->i", sides, sides[net.preceding]).clip(-1, 1))
    groups = corners
    if cage.shading == "angled" or (net.edge_sharpness > 0).any():
        is_hard = net.edges.sharpness > 0
        groups = _smooth_fans(net, is_hard | (cage.bends > HARD_EDGE) if cage.shading == "angled" else is_hard)
    sums = sums_by(groups, cage.face_normals[net.owners] * angles[:, None], groups.max() + 1)
    return Channel(unit(-sums if cage.is_left_handed else sums).astype(np.float32), groups, "welded")


def _smooth_fans(net: Net, is_hard: np.ndarray) -> np.ndarray:
    """A number for each corner, equal for those around a vertex with no hard edge between them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    soft = np.flatnonzero(~is_hard[net.edges.of_corner])
    first, second = soft[np.argsort(net.edges.of_corner[soft], kind="stable")].reshape(-1, 2).T
    starts, ends = np.concatenate([first, second]), net.following[np.concatenate([second, first])]
    agrees = net.polygons.values[starts] == net.polygons.values[ends]
    links = coo_array((np.ones(agrees.sum(), bool), (starts[agrees], ends[agrees])), (len(net.owners),) * 2)
    return connected_components(links, directed=False)[1]


def mesh_of(cage: Cage, faces: np.ndarray, uvs: list[str], colors: str | None, opacities: str | None) -> Mesh:
    """Of the faces that are marked, with the channels of these names."""
    kept = np.repeat(faces, cage.polygons.sizes)
    corners = cage.polygons.values[kept]
    is_used = np.zeros(len(cage.positions), bool)
    is_used[corners] = True
    corners = (np.cumsum(is_used, dtype=np.int32) - 1)[corners]
    surface = Surface(cage.positions[is_used], Rows(corners.copy(), cage.polygons.sizes[faces]), set())

    def part(name: str | None) -> Channel | None:
        found = cage.channels.get(name or "")
        return found and replace(found, rows=found.rows[kept])

    named = dict(zip(("uvs", "second_uvs"), map(part, uvs), strict=False)) | {"normals": part("normals")}
    if colors or opacities:
        table = np.tile(np.array([0.7, 0.7, 0.7, 1], np.float32), (len(corners), 1))
        for found, columns, width in ((part(colors), slice(3), 3), (part(opacities), slice(3, 4), 1)):
            if found:
                table[:, columns] = found.values[found.rows, : width if found.values.shape[1] >= width else 1]
        named["colors"] = Channel(table.clip(0, 1), np.arange(len(corners)))
    for key, channel in named.items():
        if channel:
            channel = channel if channel.interpolation in (*BY_VERTEX, "welded") else welded(channel, corners)
            surface.set_by_corner(key, channel.values[:, : 2 if key.endswith("uvs") else None], channel.rows)
    mesh = surface.mesh(None)
    return replace(mesh, faces=np.ascontiguousarray(mesh.faces[:, ::-1])) if cage.is_left_handed else mesh
