"""Writes the text of small USD stages. A semicolon ends a line."""

import numpy as np

SQUARE = "point3f[] points = [(0,0,0), (1,0,0), (1,1,0), (0,1,0)]; int[] faceVertexCounts = [4];"
SQUARE += "int[] faceVertexIndices = [0,1,2,3]"
ST = 'texCoord2f[] primvars:st = [(0,0), (1,0), (1,1), (0,1)] (interpolation = "vertex")'
TWO_SQUARES = "point3f[] points = [(0,0,0), (1,0,0), (1,1,0), (0,1,0), (2,0,0), (2,1,0)];"
TWO_SQUARES += "int[] faceVertexCounts = [4,4]; int[] faceVertexIndices = [0,1,2,3, 1,4,5,2]"
CUBE = "point3f[] points = [(-1,-1,-1), (-1,-1,1), (-1,1,-1), (-1,1,1), (1,-1,-1), (1,-1,1), (1,1,-1), (1,1,1)];"
CUBE += "int[] faceVertexCounts = [4,4,4,4,4,4];"
CUBE += "int[] faceVertexIndices = [0,1,3,2, 4,6,7,5, 0,4,5,1, 2,3,7,6, 0,2,6,4, 1,5,7,3]"


def layer(*prims, head="metersPerUnit = 1"):
    return "\n".join(["#usda 1.0", "(", head, ")", *prims, ""]).replace(";", "\n")


def prim(kind, name, *lines, head=""):
    return "\n".join([f'def {kind} "{name}" ({head}) {{', *lines, "}"])


def moved(translate=(0, 0, 0), rotate=(0, 0, 0), scale=(1, 1, 1)):
    values = f"double3 xformOp:translate = {translate}; float3 xformOp:rotateXYZ = {rotate};"
    order = '["xformOp:translate", "xformOp:rotateXYZ", "xformOp:scale"]'
    return f"{values} float3 xformOp:scale = {scale}; uniform token[] xformOpOrder = {order}"


def node(kind, name, *inputs):
    """Each input is written without its prefix, as in `float roughness = 1`."""
    lines = [each.replace(" ", " inputs:", 1) for each in inputs]
    outputs = (f"float outputs:{output}" for output in ("r", "g", "b", "a", "rgb", "result", "out", "surface"))
    return prim("Shader", name, f'uniform token info:id = "{kind}"', *lines, *outputs)


def material(name, *inputs, nodes=(), kind="UsdPreviewSurface", context=""):
    output = f"token outputs:{context}surface.connect = </{name}/surface.outputs:surface>"
    return prim("Material", name, output, node(kind, "surface", *inputs), *nodes)


def bound(name):
    return f"rel material:binding = </{name}>"


def triangles_of(part):
    """(F, 3, 3) in the world."""
    return (part.shape.positions @ part.matrix[:3, :3].T + part.matrix[:3, 3])[part.shape.faces]


def areas_of(part):
    """(F, 3): along the normal of each triangle."""
    a, b, c = triangles_of(part).swapaxes(0, 1)
    return np.cross(b - a, c - a) / 2


def volume_of(part):
    return np.einsum("ij,ij", areas_of(part), triangles_of(part)[:, 0]) / 3


def bounds_of(part):
    return np.array([bound(triangles_of(part), axis=(0, 1)) for bound in (np.min, np.max)])
