"""Builds the room that `for_blender.py` exported to a folder, and renders it. Needs only `bpy` 5 and its numpy."""

import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix


def add_node(tree: Any, kind: str, inputs: dict[str | int, Any] | None = None, **settings: Any) -> Any:
    """Its first output. An input is a value, or another node's output."""
    node = tree.nodes.new(f"ShaderNode{kind}")
    for name, value in settings.items():
        setattr(node, name, value)
    for name, value in (inputs or {}).items():
        if isinstance(value, bpy.types.NodeSocket):
            tree.links.new(value, node.inputs[name])
        else:
            node.inputs[name].default_value = value
    return node.outputs[0] if node.outputs else None


def image_of(file: str, is_float: bool) -> Any:
    pixels = np.load(file)[::-1]
    image = bpy.data.images.new(Path(file).stem, pixels.shape[1], pixels.shape[0], float_buffer=is_float)
    image.pixels.foreach_set(np.dstack([pixels, np.ones(pixels.shape[:2])]).astype(np.float32).ravel())
    return image


def color_of(tree: Any, color: Any) -> Any:
    if isinstance(color, list):
        return [*color, 1]
    uv = add_node(tree, "Mapping", {0: add_node(tree, "UVMap"), "Scale": color["scale"], "Location": color["offset"]})
    interpolation = "Closest" if color["nearest"] else "Linear"
    return add_node(tree, "TexImage", {0: uv}, image=image_of(color["pixels"], False), interpolation=interpolation)


def material_of(keys: dict[str, Any]) -> Any:
    material = bpy.data.materials.new("material")
    (tree := material.node_tree).nodes.clear()
    color, rough = color_of(tree, keys["color"]), {"Roughness": keys["roughness"]}
    facets = keys["distribution"].upper()
    if keys["kind"] == "diffuse":
        shader = add_node(tree, "BsdfDiffuse", {"Color": color})
    elif keys["kind"] == "metal":
        shader = add_node(tree, "BsdfAnisotropic", {"Color": color, **rough}, distribution=facets)
    elif keys["kind"] == "glass":
        shader = add_node(tree, "BsdfGlass", {"Color": color, "IOR": keys["ior"], **rough}, distribution=facets)
    else:
        inputs = {"Base Color": color, "IOR": keys["ior"], "Metallic": keys["metallic"], **rough}
        shader = add_node(tree, "BsdfPrincipled", inputs, distribution="GGX")
    if any(keys["emission"]):
        glow = add_node(tree, "Emission", {"Color": [*keys["emission"], 1]})
        is_back = add_node(tree, "NewGeometry").node.outputs["Backfacing"]
        shader = add_node(tree, "AddShader", {0: shader, 1: add_node(tree, "MixShader", {0: is_back, 1: glow})})
        material.cycles.emission_sampling = "FRONT"
    if keys["alpha"]:
        clear = add_node(tree, "BsdfTransparent")
        shader = add_node(tree, "MixShader", {0: color_of(tree, keys["alpha"]), 1: clear, 2: shader})
    add_node(tree, "OutputMaterial", {"Surface": shader})
    return material


def mesh_of(keys: dict[str, Any], material: Any) -> Any:
    mesh, faces = bpy.data.meshes.new("mesh"), np.load(keys["faces"])
    mesh.from_pydata(np.load(keys["positions"]).tolist(), [], faces.tolist(), shade_flat=not keys["normals"])
    if keys["uvs"]:
        mesh.uv_layers.new().data.foreach_set("uv", np.load(keys["uvs"])[faces].ravel())
    if keys["normals"]:
        normals = np.load(keys["normals"])
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-20)
        mesh.normals_split_custom_set_from_vertices(normals.tolist())
    mesh.materials.append(material)
    return mesh


def world_of(sky: dict[str, Any]) -> Any:
    world = bpy.data.worlds.new("sky")
    (tree := world.node_tree).nodes.clear()
    # The middle of Blender's map is at +X, a quarter turn from ours.
    turned = {0: add_node(tree, "TexCoord"), "Rotation": [0, 0, -math.radians(90 + sky["rotate"])]}
    color = add_node(
        tree, "TexEnvironment", {0: add_node(tree, "Mapping", turned)}, image=image_of(sky["pixels"], True)
    )
    add_node(tree, "OutputWorld", {"Surface": add_node(tree, "Background", {"Color": color})})
    return world


def build(job: dict[str, Any]) -> Any:
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene, materials = bpy.context.scene, [material_of(keys) for keys in job["materials"]]
    for keys in job["meshes"]:
        scene.collection.objects.link(bpy.data.objects.new("part", mesh_of(keys, materials[keys["material"]])))
    if job["sky"]:
        scene.world = world_of(job["sky"])
    lens = bpy.data.cameras.new("camera")
    lens.sensor_fit, lens.lens, lens.clip_start = "VERTICAL", lens.sensor_height / job["camera"]["height"], 1e-3
    scene.camera = bpy.data.objects.new("camera", lens)
    scene.camera.matrix_world = Matrix(job["camera"]["matrix"])
    scene.collection.objects.link(scene.camera)
    return scene


def configure(scene: Any, job: dict[str, Any]) -> None:
    """All that would trade bias for noise is off. The light tree and the guiding's own settings are the defaults."""
    import _cycles  # exists only once bpy has started

    if job["guiding"] and not _cycles.with_path_guiding:
        sys.exit("this build of Blender has no path guiding")
    scene.render.engine, settings = "CYCLES", scene.cycles
    scene.render.image_settings.file_format, scene.render.image_settings.color_depth = "OPEN_EXR", "32"
    settings.use_guiding, settings.pixel_filter_type = job["guiding"], "BOX"
    settings.use_denoising = settings.use_adaptive_sampling = False
    settings.sample_clamp_direct = settings.sample_clamp_indirect = settings.blur_glossy = 0
    for kind in ("max", "diffuse", "glossy", "transmission"):
        setattr(settings, f"{kind}_bounces", job["bounces"] - 1)  # it does not count the bounce of direct light
    settings.transparent_max_bounces = 256


def render(scene: Any, samples: int, seed: int, file: Path) -> tuple[np.ndarray, float]:
    """Nothing persists between two renders, so each learns for itself."""
    scene.cycles.samples, scene.cycles.seed, began = samples, seed, time.perf_counter()
    bpy.ops.render.render()
    seconds = time.perf_counter() - began
    bpy.data.images["Render Result"].save_render(str(file))
    image = bpy.data.images.load(str(file))
    return np.array(image.pixels, np.float32).reshape(image.size[1], image.size[0], 4)[::-1, :, :3], seconds


def main(folder: Path) -> None:
    job, file = json.loads((folder / "job.json").read_text()), folder / "picture.exr"
    configure(scene := build(job), job)
    # Every render loads the scene and builds its BVH again. That is timed with a tiny picture, and not counted.
    scene.render.resolution_x = scene.render.resolution_y = 8
    loading = min(render(scene, 1, 0, file)[1] for _ in range(2))
    scene.render.resolution_x, scene.render.resolution_y = job["size"]
    samples = max(round(job["pilot"] * job["seconds"] / (render(scene, job["pilot"], 0, file)[1] - loading)), 1)
    pictures, seconds = zip(*(render(scene, samples, seed, file) for seed in job["seeds"]), strict=True)
    result = {"pictures": pictures, "seconds": np.subtract(seconds, loading), "samples": samples}
    np.savez(folder / "result.npz", **result, version=bpy.app.version_string)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
