"""The cloud that is being learned, and the volume rendering of its occupancy."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from renderer.points.solid import LEVEL_RANGE, Solid

# isort: split
from kernels.points.samples import SAMPLES, place_samples
from renderer.formats.cloud import Cloud
from renderer.formats.color import srgb_to_linear
from renderer.neighbourhoods import nearest
from renderer.points.autograd import DipoleSum, Interpolation
from renderer.points.band import COLOR_WIDTHS
from renderer.points.tree import BETA, FEATURE_BETA, Widths
from renderer.reconstruction.cameras import RADIUS, Rays, span_in_ball
from renderer.reconstruction.networks import Networks, harmonics
from renderer.tracing.device import Device

SHARPNESS, LAYER = 12.0, 0.28
"""Occupancy is the sigmoid of this times the field, stretched to reach 0 and 1 where the field reaches LAYER."""
MOST_SHIFT = 0.22
"""Of a point's level in one round. It moves the surface by 0.4 widths, and leaves the field room to reach LAYER."""
SMOOTHING_NEIGHBOURS, SMOOTHING_PASSES = 9, 4
SETTLING = 0.7
"""How far a new cloud's levels go towards their neighbours', which irons out bumps without shrinking the surface."""
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], np.float32) / np.float32(3**0.5)


@dataclass
class Rendered:
    colors: Tensor
    """(R, 3) sRGB, over the background."""
    plain: Tensor | None
    """The same from the points' own colours, without the network."""
    opacities: Tensor
    positions: np.ndarray
    """Where each ray stops, if it does."""


class _Smoothing(torch.autograd.Function):
    @staticmethod
    def forward(context: torch.autograd.function.FunctionCtx, values: Tensor, matrix: object) -> Tensor:
        context.matrix = matrix  # type: ignore[attr-defined]
        return torch.from_numpy(_smoothed(matrix, values.detach().numpy()))

    @staticmethod
    def backward(context: torch.autograd.function.FunctionCtx, incoming: Tensor) -> tuple[Tensor, None]:
        return torch.from_numpy(_smoothed(context.matrix.T, incoming.numpy())), None  # type: ignore[attr-defined]


def _smoothed(matrix: object, values: np.ndarray) -> np.ndarray:
    for _ in range(SMOOTHING_PASSES):
        values = matrix @ values  # type: ignore[operator]
    return values


def _weights(fields: Tensor, counts: np.ndarray) -> Tensor:
    """(R, SAMPLES - 1): the chance that a ray stops between each two of its samples."""
    vacancies = (0.5 - 0.5 * torch.tanh(0.5 * SHARPNESS * fields) / np.tanh(0.5 * SHARPNESS * LAYER)).clamp(1e-4, 1)
    is_used = torch.from_numpy(np.arange(1, SAMPLES) < counts[:, None])
    passing = torch.where(is_used, (vacancies[:, 1:] / vacancies[:, :-1]).clamp(max=1), 1)
    reached = torch.nn.functional.pad(passing.log().cumsum(1).exp(), (1, 0), value=1.0)
    return reached[:, :-1] - reached[:, 1:]


def _stops(shares: np.ndarray, distances: np.ndarray, reach: float) -> np.ndarray:
    """(R, 1): the mean distance near each ray's heaviest sample. At an outline, that of all would lie in the air."""
    heaviest = np.take_along_axis(distances, shares.argmax(axis=1)[:, None], 1)
    shares = shares * (np.abs(distances - heaviest) < reach)
    return (shares * distances).sum(axis=1, keepdims=True) / (shares.sum(axis=1, keepdims=True) + np.float32(1e-20))


class Model:
    """One round of training. Every round learns features. That on the user's own cloud also learns its Dirichlet data
    and the width, as the thesis does. Those on grown clouds, where a Dirichlet value of 1 is right, learn levels."""

    def __init__(self, device: Device, cloud: Cloud, features: np.ndarray, is_grown: bool) -> None:
        from scipy.sparse import csr_array

        self.solid, self.is_grown = Solid(device, cloud, True if is_grown else None), is_grown
        self.width = float(np.median(self.solid.widths))
        self.features = torch.tensor(features, dtype=torch.float32, requires_grad=True)
        data = np.ones(len(features)) if cloud.dirichlet is None else cloud.dirichlet
        self.dirichlet = torch.tensor(data, dtype=torch.float32, requires_grad=not is_grown)
        self.widening = torch.zeros((), requires_grad=not is_grown)
        self.shifts = torch.zeros(len(features), requires_grad=is_grown)
        others = nearest(cloud.positions, SMOOTHING_NEIGHBOURS)
        rows = np.arange(0, others.size + 1, others.shape[1])
        self._mean = csr_array((np.full(others.size, 1 / others.shape[1], np.float32), others.ravel(), rows))
        levels = self.solid.levels
        if is_grown and cloud.levels is None:
            levels = levels + SETTLING * (_smoothed(self._mean, levels) - levels)
        self._levels = torch.tensor(levels, dtype=torch.float32)
        self.refresh()

    def refresh(self) -> None:
        """After the parameters have changed."""
        self.levels = self._levels
        if self.is_grown:
            self.levels = (self.levels + MOST_SHIFT * _Smoothing.apply(self.shifts, self._mean).tanh()).clamp(
                *LEVEL_RANGE
            )
        self.scale = (0.3 * self.widening.tanh()).exp()
        self._moments = self.solid.tree.moments(self.dirichlet.detach().numpy(), self.levels.detach().numpy())

    def cloud(self) -> Cloud:
        """With all that has been learned of it."""
        colors = srgb_to_linear(self.features.detach().numpy()[:, :3].clip(0, 1)).astype(np.float32)
        learned = {"dirichlet": self.dirichlet.detach().numpy(), "levels": self.levels.detach().numpy()}
        return replace(self.solid.cloud, colors=colors, widths=self.solid.widths * self.scale.item(), **learned)  # type: ignore[arg-type]

    def field(self, places: np.ndarray, gradient: bool = False) -> np.ndarray:
        return self.solid.tree.sums(self._moments, places, Widths(self.scale.item()), gradient)

    def features_at(self, places: np.ndarray) -> tuple[Tensor, Tensor]:
        """The features, and zeros that have the gradient of the field there."""
        tree, both = self.solid.tree, torch.column_stack([self.features, self.levels])
        found = Interpolation.apply(tree, places, both, COLOR_WIDTHS.own, torch.zeros(()), FEATURE_BETA)
        change = -found[:, -1]
        if not self.is_grown and torch.is_grad_enabled():
            widths = torch.stack([self.scale, torch.zeros(())])
            change = DipoleSum.apply(tree, torch.from_numpy(places), self.dirichlet, widths, BETA)
        return found[:, :-1], change - change.detach()

    def _sample(self, origins: np.ndarray, directions: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(R, SAMPLES, 2) distances and fields, and how many of them each ray has."""
        tree, count = self.solid.tree, len(origins)
        device = tree.device
        rays = [device.upload(array.astype(np.float32, copy=False)) for array in (origins, directions, spans)]
        samples, counts = device.zeros(count * SAMPLES, np.float32, 2), device.zeros(count, np.int32)
        settings = (self.width, LAYER, *tree.arguments(Widths(self.scale.item())), self._moments)
        device.launch(place_samples, count, *settings, *rays, samples, counts)
        return device.download(samples)[: count * SAMPLES].reshape(count, SAMPLES, 2), device.download(counts)[:count]

    def opacities(self, origins: np.ndarray, directions: np.ndarray, spans: np.ndarray) -> Tensor:
        """For shadow rays, without gradients."""
        samples, counts = self._sample(origins, directions, spans)
        return _weights(torch.from_numpy(samples[..., 1]), counts).sum(1)

    def render(
        self, rays: Rays, networks: Networks, shadow_rays: bool, probes: np.ndarray | None = None
    ) -> tuple[Rendered, Tensor]:
        """Features are composited along each ray, and the networks run once on the result.

        Also gives the field at the `probes`, which share the rays' pass through the tree.
        """
        spans = span_in_ball(rays.origins, rays.directions, RADIUS + self.is_grown * 2 * self.width)
        samples, counts = self._sample(rays.origins, rays.directions, spans)
        owners, slots = np.nonzero(np.arange(SAMPLES) < counts[:, None])
        places = rays.origins[owners] + samples[owners, slots, :1] * rays.directions[owners]
        probes = places[:0] if probes is None else probes
        features, changes = self.features_at(np.vstack([places, probes]))
        at_probes = torch.from_numpy(self.field(probes)[:, 0]) + changes[len(places) :]

        flat = torch.from_numpy(owners * SAMPLES + slots)
        fields = torch.from_numpy(samples[..., 1].ravel()).index_add(0, flat, changes[: len(places)])
        weights = _weights(fields.reshape(-1, SAMPLES), counts)
        opacities, pad = weights.sum(1, keepdim=True), torch.nn.functional.pad
        shares = (pad(weights, (1, 0)) + pad(weights, (0, 1))) / (2 * opacities + 1e-6)
        weighted = shares.ravel().index_select(0, flat)[:, None] * features[: len(places)]
        blend = torch.zeros(len(counts), features.shape[1]).index_add(0, torch.from_numpy(owners), weighted)
        positions = rays.origins + _stops(shares.detach().numpy(), samples[..., 0], 3 * self.width) * rays.directions

        directions, behind = torch.from_numpy(rays.directions), 0.0
        if networks.background:
            behind = (1 - opacities) * networks.background(torch.from_numpy(rays.origins), directions)
        if networks.color:
            own = blend[:, :3] + networks.color(
                torch.hstack([blend, harmonics(directions), 2 * torch.from_numpy(positions)])
            )
        else:
            hits = torch.from_numpy(np.flatnonzero(counts))
            lit = self._lit(blend[hits], positions[counts > 0], rays.lights[counts > 0], networks, shadow_rays)
            own = torch.zeros(len(counts), 3).index_copy(0, hits, lit)
        plain = opacities * blend[:, :3] + behind if networks.color else None
        return Rendered(opacities * own + behind, plain, opacities[:, 0], positions), at_probes

    def _lit(
        self, features: Tensor, positions: np.ndarray, lights: np.ndarray, networks: Networks, shadow_rays: bool
    ) -> Tensor:
        """sRGB under point lights. With shadow rays, direct light is Lambert's and the network adds the rest."""
        assert networks.light is not None
        step = 0.7 * self.width
        slopes = torch.from_numpy(self.field(positions, gradient=True)[:, 1:])
        if self.is_grown and torch.is_grad_enabled():  # so that shading can turn the surface
            _, changes = self.features_at((positions[:, None] + step * TETRAHEDRON).reshape(-1, 3))
            slopes = slopes + changes.reshape(-1, 4) @ torch.from_numpy(TETRAHEDRON) * (0.75 / step)
        normals, radiance = -torch.nn.functional.normalize(slopes), torch.zeros(len(features), 3)
        albedo = ((features[:, :3].clamp(min=-0.05) + 0.055) / 1.055) ** 2.4
        origins = positions + self.width * normals.detach().numpy()
        for light in lights.swapaxes(0, 1):
            distances = np.linalg.norm(light[:, :3] - positions, axis=1, keepdims=True) + 1e-6
            towards = (light[:, :3] - positions) / distances
            inputs = [features, harmonics(torch.from_numpy(towards)), normals.detach(), 2 * torch.from_numpy(positions)]
            shading = torch.nn.functional.softplus(networks.light(torch.hstack(inputs)) - (3 if shadow_rays else 0.5))
            if shadow_rays:
                cosines = (normals * torch.from_numpy(towards)).sum(1, keepdim=True).clamp(min=0)
                reaches = np.minimum(span_in_ball(origins, towards), distances) * (cosines.detach().numpy() > 0)
                shading = shading + cosines * (1 - self.opacities(origins, towards, reaches)[:, None])
            radiance = radiance + albedo * shading * torch.from_numpy(light[:, 3:] / (np.pi * distances**2))
        encoded = torch.where(
            radiance < 0.0031308, 12.92 * radiance, 1.055 * radiance.clamp(min=0.003) ** (1 / 2.4) - 0.055
        )
        # A photograph clips at white, and says only that the light was at least that.
        return torch.where(encoded > 1, 1 + 0.05 * (encoded - 1), encoded)
