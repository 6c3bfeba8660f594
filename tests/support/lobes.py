"""A material, from its scene keys, at a point of the plane z = 0 where u is x and v is y."""

import numpy as np
import taichi as ti
from chi_square import uniform
from scipy.stats import qmc

from kernels.materials.dispatch import evaluate_bsdf, sample_bsdf
from kernels.materials.tangents import shading_frame
from kernels.shapes.surface_point import SurfacePoint
from kernels.surface import material_at
from kernels.types import Ints, Ref, Vec3s, Vec4s, vec2, vec3, vec4
from kernels.world import EVERY_LOBE, Code, Part, World
from renderer.device.backend import select_device
from renderer.scene.loading import read_scene
from renderer.world.parts import Packing


@ti.kernel
def scatter_all(
    code: Ref, heap: Ints, part: int, outgoing: vec3, uv: vec2, mode: int, directions: Vec3s, results: Vec4s
):
    """Mode 0 evaluates, 1 samples, and 2 also makes the material's own random choices anew for each sample."""
    for i in directions:
        up = vec3(0.0, 0.0, 1.0)
        point = SurfacePoint(vec3(ti.select(mode == 2, i, 0), 0.0, 0.0), up, 0.0, up, uv, color=vec4(1.0), part=part)
        point.dpdu, point.dpdv = vec3(1.0, 0.0, 0.0), vec3(0.0, 1.0, 0.0)
        bsdf, _ = material_at(World(code, None, None, heap, None), point, outgoing)
        frame = shading_frame(code, bsdf, point.shading_normal)
        if mode == 0:
            value, pdf = evaluate_bsdf(code, bsdf, frame @ outgoing, frame @ directions[i])
            results[i] = vec4(value, pdf)
        else:
            scattering = sample_bsdf(code, bsdf, frame @ outgoing, directions[i].xy, directions[i].z)
            directions[i], results[i] = scattering.incoming @ frame, vec4(scattering.weight, scattering.pdf)


def direction(polar, around=30):
    polar, around = np.radians([polar, around])
    return np.array([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)])


class Patch:
    """`others` are the materials that a mix names. All patches share one kernel, unless `is_alone`."""

    def __init__(self, keys, others=None, uv=(0.3, 0.2), is_alone=False, device="cpu"):
        self._device = select_device(device)
        scene = {"materials": {"it": keys, **(others or {})}, "objects": [{"type": "quad", "material": "it"}]}
        material = read_scene(scene | {"lights": [{"type": "sun"}]}).contents.parts[0].material
        packing = Packing()
        self._part = packing.heap.add(Part.pack(material=packing.materials.material(material, False)))
        self._heap, self._uv = self._device.gather(packing.heap.pieces), vec2(uv)
        self.lobes = packing.materials.lobes
        self._code = Code.EXTRAS | (self.lobes if is_alone else EVERY_LOBE)

    def evaluate(self, outgoing, incoming):
        """Values and densities."""
        return self._run(outgoing, 0, np.array(incoming, np.float32))[1:]

    def sample(self, outgoing):
        """Directions, weights and densities."""
        return self._run(outgoing, 1, uniform(3))

    def sample_evenly(self, outgoing):
        """The same with far less noise in a mean, and over all the lobes that the material picks among."""
        return self._run(outgoing, 2, qmc.Sobol(3, bits=24, seed=0).random_base2(16).astype(np.float32))

    def albedo(self, outgoing, eta=1.0):
        """The share of the energy that is scattered. Radiance is scaled on its way into a solid of relative `eta`."""
        incoming, weights, _ = self.sample_evenly(outgoing)
        return (weights * np.where(incoming[:, 2:] * outgoing[2] < 0, eta**2, 1)).mean(axis=0, dtype=np.float64)

    def _run(self, outgoing, mode, directions):
        device, count = self._device, len(directions)
        directions, results = device.upload(directions), device.zeros(count, np.float32, 4)
        scatter_all(self._code, self._heap, self._part, vec3(outgoing), self._uv, mode, directions, results)
        directions, results = device.download(directions), device.download(results)
        return directions, results[:, :3], results[:, 3]
