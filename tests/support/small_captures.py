"""Captures of an egg that are just large enough to train on."""

import captures
import scans
import trimesh


def small_capture(folder, is_lit):
    mesh = trimesh.creation.icosphere(2)
    egg, options = (mesh.vertices * [0.9, 0.6, 0.7], mesh.faces), {"masks": True, "lamps": 1} if is_lit else {}
    captures.photograph(captures.textured(folder, *egg), folder, views=6, size=32, samples=2, **options)
    return scans.write_cloud(folder / "cloud.ply", scans.sample_mesh(*egg, 500).points).parent
