"""Writes small Mitsuba scenes, and asks the same questions of them in Mitsuba and on our host."""

import struct
import zlib

import numpy as np
import peers

from renderer.core.model import Mesh
from renderer.core.texels import texels_at
from renderer.scene.loading import read_scene
from renderer.scene.shapes import sphere_mesh, transform

TAGS = {bool: "boolean", int: "integer", float: "float", str: "string", tuple: "rgb", list: "vector"}


def plugin(tag, kind, *inner, name=None, id=None, **values):
    """A tuple is a colour, and a list a vector. Text that begins with < is a plugin, or the steps of a transform."""

    def parameter(key, value):
        if isinstance(value, str) and value.startswith("<"):
            is_transform = key.lower().replace("_", "") in ("toworld", "touv")
            return (
                f'<transform name="{key}">{value}</transform>'
                if is_transform
                else value.replace(" ", f' name="{key}" ', 1)
            )
        text = ", ".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
        return f'<{TAGS[type(value)]} name="{key}" value="{text.lower() if isinstance(value, bool) else text}"/>'

    attributes = "".join(f' {key}="{value}"' for key, value in {"name": name, "id": id}.items() if value)
    return f'<{tag} type="{kind}"{attributes}>{"".join([*inner, *map(parameter, values, values.values())])}</{tag}>'


def maker(tag):
    return lambda kind, *inner, **values: plugin(tag, kind, *inner, **values)


shape, bsdf, texture, emitter, sensor, medium = map(maker, ("shape", "bsdf", "texture", "emitter", "sensor", "medium"))


def scene(*parts, version="3.0.0"):
    """Each part is on a line of its own, from line 2 on."""
    return "\n".join([f'<scene version="{version}">', *parts, "</scene>"])


def both(path):
    return read_scene(path), peers.mitsuba().load_file(str(path))


def serialized(meshes, version=4, real="<f4"):
    """The bytes of a .serialized file."""
    data, starts = b"", []
    for mesh in meshes:
        arrays = {
            0: mesh.positions,
            1: mesh.normals,
            2: mesh.uvs,
            8: None if mesh.colors is None else mesh.colors[:, :3],
        }
        arrays = {flag: array for flag, array in arrays.items() if array is not None}
        body = struct.pack("<I", sum(arrays) + (0x1000 if real == "<f4" else 0x2000)) + b"a name\0" * (version == 4)
        body += struct.pack("<QQ", len(mesh.positions), len(mesh.faces))
        body += b"".join(array.astype(real).tobytes() for array in arrays.values()) + mesh.faces.astype("<u4").tobytes()
        starts.append(len(data))
        data += struct.pack("<HH", 0x041C, version) + zlib.compress(body)
    return data + np.array(starts, "<u8" if version == 4 else "<u4").tobytes() + struct.pack("<I", len(starts))


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def our_hit(parts, origin, direction):
    """By brute force: the position, the shading normal on the front, the colour, and the normal after its map."""
    nearest = np.inf, None
    for part in parts:
        mesh = part.shape if isinstance(part.shape, Mesh) else SPHERE
        inverse = np.linalg.inv(part.matrix)
        start, step = transform(inverse, origin), inverse[:3, :3] @ direction
        first, second, third = mesh.positions[mesh.faces.T].astype(float)
        normals = np.cross(second - first, third - first)
        turned, slopes = np.cross(first - start, step), normals @ step
        with np.errstate(all="ignore"):
            distances = np.einsum("fx,fx->f", first - start, normals) / slopes
            b, c = (np.einsum("fx,fx->f", turned, edge) / slopes for edge in (third - first, first - second))
        distances[~((b >= 0) & (c >= 0) & (b + c <= 1) & (distances > 0))] = np.inf
        if distances[face := distances.argmin()] < nearest[0]:
            weights = np.array([1 - b[face] - c[face], b[face], c[face]])
            nearest = distances[face], (part, mesh, mesh.faces[face], weights, normals[face], inverse[:3, :3])
    return nearest[1] and (origin + nearest[0] * direction, *_surface(*nearest[1]))


def _surface(part, mesh, corners, weights, front, inverse):
    material = part.material
    normal = front if mesh.normals is None else weights @ mesh.normals[corners]
    normal = mapped = unit((normal * np.sign(normal @ front)) @ inverse)
    color = np.array(material.color) * (1 if mesh.colors is None else weights @ mesh.colors[corners, :3])
    if material.color_texture:
        color = color * texels_at(material.color_texture, weights[None] @ mesh.uvs[corners])[0]
    if material.normal_texture or material.bump_texture:
        uvs, positions = mesh.uvs[corners], transform(part.matrix, mesh.positions[corners])
        dpdu, dpdv = np.linalg.solve(uvs[1:] - uvs[0], positions[1:] - positions[0])
    if material.bump_texture:
        heights = texels_at(material.bump_texture, weights @ uvs + 1e-3 * np.eye(3, 2))[:, 0]
        rise_u, rise_v = material.bump_scale * (heights[:2] - heights[2]) / 1e-3
        raised = np.cross(dpdu + normal * (rise_u - normal @ dpdu), dpdv + normal * (rise_v - normal @ dpdv))
        mapped = unit(raised * np.sign(raised @ normal))
    if material.normal_texture:
        bitangent = np.cross(normal, tangent := unit(dpdu - normal * (normal @ dpdu)))
        x, y, z = 2 * texels_at(material.normal_texture, weights[None] @ uvs)[0] - 1
        mapped = unit(x * tangent + y * bitangent * np.sign(bitangent @ dpdv) + z * normal)
    return normal, color, mapped


def their_hit(theirs, origin, direction):
    mi = peers.mitsuba()
    if not (hit := theirs.ray_intersect(mi.Ray3f(origin.tolist(), direction.tolist()))).is_valid():
        return None
    hit.wi, surface = [0, 0, 1], hit.bsdf()
    # A diffuse surface reflects in proportion to the cosine to its normal.
    ways = unit(np.array([[0.3, 0, 1], [0, 0.3, 1], [0, 0, 1]]))
    mapped = np.linalg.solve(ways, [surface.eval(mi.BSDFContext(), hit, way.tolist())[0] for way in ways])
    found = hit.p, hit.sh_frame.n, surface.eval_diffuse_reflectance(hit), hit.to_world(unit(mapped + 1e-30).tolist())
    return tuple(map(np.array, found))


SPHERE = sphere_mesh(40)
