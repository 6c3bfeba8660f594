"""The cloud that is being learned, and the volume rendering of its occupancy."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from renderer.points.solid import LEVEL_RANGE, Solid

# isort: split
from kernels.points.ray_samples import SAMPLES, place_samples
from renderer.core.arrays import Array, as_tensor, constant, is_on_gpu, like, on_host, zeros
from renderer.core.cloud import Cloud
from renderer.core.color import linear_to_srgb, srgb_power_law, srgb_to_linear
from renderer.core.neighbourhoods import nearest
from renderer.device.backend import Device
from renderer.device.interop import Port
from renderer.device.torch_device import torch_device
from renderer.points.autograd import DipoleSum, Interpolation
from renderer.points.band import COLOR_WIDTHS
from renderer.points.barnes_hut import BETA, FEATURE_BETA, Widths
from renderer.reconstruction.mlps import Networks, spherical_harmonics
from renderer.reconstruction.training_rays import RADIUS, Rays

SHARPNESS, LAYER = 12.0, 0.28
"""Occupancy is the sigmoid of this times the field, stretched to reach 0 and 1 where the field reaches LAYER."""
MOST_SHIFT = 0.22
"""Of a point's level in one round. It moves the surface by 0.4 widths, and leaves the field room to reach LAYER."""
SMOOTHING_NEIGHBOURS, SMOOTHING_PASSES = 9, 4
SETTLING = 0.7
"""The strength of the Laplacian smoothing of a new cloud's levels. It removes bumps without shrinking the surface."""
MOST_RAYS = 2**16
"""In a launch. Each walks the Barnes-Hut tree about 15 times."""
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], np.float32) / np.float32(3**0.5)


@dataclass
class Rendered:
    colors: Tensor
    """(R, 3) sRGB, over the background."""
    plain: Tensor | None
    """The same from the points' own colours, without the network."""
    opacities: Tensor
    positions: Tensor
    """Where each ray stops, if it does."""


class _Smoothing(torch.autograd.Function):
    """For the CPU, where SciPy's sparse products are far quicker than torch's gathers."""

    @staticmethod
    def forward(ctx: torch.autograd.function.FunctionCtx, values: Tensor, matrix: object) -> Tensor:
        ctx.matrix = matrix  # type: ignore[attr-defined]
        return torch.from_numpy(_smoothed(matrix, values.detach().numpy()))

    @staticmethod
    def backward(ctx: torch.autograd.function.FunctionCtx, grad_output: Tensor) -> tuple[Tensor, None]:
        return torch.from_numpy(_smoothed(ctx.matrix.T, grad_output.numpy())), None  # type: ignore[attr-defined]


def _smoothed(matrix: object, values: np.ndarray) -> np.ndarray:
    for _ in range(SMOOTHING_PASSES):
        values = matrix @ values  # type: ignore[operator]
    return values


def _span_in_ball(origins: Tensor, directions: Tensor, radius: float = RADIUS) -> Tensor:
    """(R, 2): where each ray enters the ball, from 0 on, and where it leaves. On a miss they are equal."""
    t_closest = -(origins * directions).sum(1)
    half = (radius**2 - origins.square().sum(1) + t_closest**2).clamp(min=0).sqrt()
    return torch.stack([t_closest - half, t_closest + half], 1).clamp(min=0)


def _is_used(counts: Tensor) -> Tensor:
    """(R, SAMPLES)."""
    return torch.arange(SAMPLES, dtype=counts.dtype, device=counts.device) < counts[:, None]


def _compositing_weights(fields: Tensor, is_used: Tensor) -> Tensor:
    """(R, SAMPLES - 1): the probability that a ray ends between each two of its samples.

    A segment's transmittance is the ratio of the vacancies (1 - occupancy) at its ends, where occupancy rises.
    """
    vacancies = (0.5 - 0.5 * torch.tanh(0.5 * SHARPNESS * fields) / np.tanh(0.5 * SHARPNESS * LAYER)).clamp(1e-4, 1)
    segment_transmittance = torch.where(is_used[:, 1:], (vacancies[:, 1:] / vacancies[:, :-1]).clamp(max=1), 1)
    transmittance = torch.nn.functional.pad(segment_transmittance.log().cumsum(1).exp(), (1, 0), value=1.0)
    return transmittance[:, :-1] - transmittance[:, 1:]


def _expected_depths(shares: Tensor, distances: Tensor, window: float) -> Tensor:
    """(R, 1): the mean distance within a window about each ray's heaviest sample.

    At a silhouette, the mean of all samples would lie in the air.
    """
    heaviest = distances.gather(1, shares.max(1, keepdim=True).indices)
    shares = shares * ((distances - heaviest).abs() < window)
    return (shares * distances).sum(1, keepdim=True) / (shares.sum(1, keepdim=True) + 1e-20)


class Model:
    """One round of training. Every round learns features. That on the user's own cloud also learns its Dirichlet data
    and the width, as the thesis does. Those on grown clouds, where a Dirichlet value of 1 is right, learn levels.

    Its kernels run on `device`, and its tensors are on torch's.
    """

    def __init__(self, device: Device, cloud: Cloud, features: np.ndarray, is_grown: bool) -> None:
        from scipy.sparse import csr_array

        self.solid, self.is_grown = Solid(device, cloud, True if is_grown else None), is_grown
        self.width, self._torch_device = float(np.median(self.solid.widths)), torch_device()
        self.features = self.tensor(features.copy()).requires_grad_()
        data = np.ones(len(features)) if cloud.dirichlet is None else cloud.dirichlet.copy()
        self.dirichlet = self.tensor(data).requires_grad_(not is_grown)
        self.widening = self.dirichlet.new_zeros(()).requires_grad_(not is_grown)
        self.shifts = self.dirichlet.new_zeros(len(features)).requires_grad_(is_grown)
        others = nearest(cloud.positions, SMOOTHING_NEIGHBOURS)
        rows = np.arange(0, others.size + 1, others.shape[1])
        self._mean = csr_array((np.full(others.size, 1 / others.shape[1], np.float32), others.ravel(), rows))
        self._neighbours = like(self.shifts, others.ravel())
        levels = self.solid.levels
        if is_grown and cloud.levels is None:
            levels = levels + SETTLING * (_smoothed(self._mean, levels) - levels)
        self._levels = self.tensor(levels)
        self.refresh()

    def tensor(self, array: Array) -> Tensor:
        """As float32, where the model's own are."""
        return as_tensor(array).float().to(self._torch_device)

    def _smooth(self, values: Tensor) -> Tensor:
        if not is_on_gpu(values):
            return _Smoothing.apply(values, self._mean)
        for _ in range(SMOOTHING_PASSES):
            values = values.index_select(0, self._neighbours).view(len(values), -1).mean(1)
        return values

    def refresh(self) -> None:
        """After the parameters have changed."""
        self.levels = self._levels
        if self.is_grown:
            self.levels = (self.levels + MOST_SHIFT * self._smooth(self.shifts).tanh()).clamp(*LEVEL_RANGE)
        self.scale = (0.3 * self.widening.tanh()).exp()
        self._widths = Widths() if self.is_grown else Widths(self.scale.item())
        self._moments = self.solid.tree.moments(self.dirichlet, self.levels)

    def cloud(self) -> Cloud:
        """With all that has been learned of it."""
        colors = srgb_to_linear(on_host(self.features[:, :3]).clip(0, 1)).astype(np.float32)
        learned = {"dirichlet": on_host(self.dirichlet), "levels": on_host(self.levels)}
        return replace(self.solid.cloud, colors=colors, widths=self.solid.widths * self._widths.own, **learned)  # type: ignore[arg-type]

    def field(self, points: Tensor, gradient: bool = False) -> Tensor:
        return self.solid.tree.sums(self._moments, points, self._widths, gradient)

    def features_at(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The interpolated features, and zeros that carry the field's gradient with respect to the parameters."""
        tree, both = self.solid.tree, torch.column_stack([self.features, self.levels])
        found = Interpolation.apply(tree, COLOR_WIDTHS, FEATURE_BETA, points, both, None)
        change = -found[:, -1]
        if not self.is_grown and torch.is_grad_enabled():
            moments = tree.moments(self.dirichlet)
            change = DipoleSum.apply(tree, moments, self._widths, BETA, points, self.dirichlet, self.scale, None)
        return found[:, :-1], change - change.detach()

    def _sample(self, origins: Tensor, directions: Tensor, spans: Tensor) -> tuple[Tensor, Tensor]:
        """(R, SAMPLES, 2) distances and fields, and how many of them each ray has."""
        tree = self.solid.tree
        samples, counts = zeros(origins, (len(origins), SAMPLES, 2)), zeros(origins, len(origins), np.int32)
        port, settings = Port(tree.device, origins), (self.width, LAYER, *tree.arguments(self._widths), self._moments)
        for batch, buffers in port.batches([origins, directions, spans], [samples, counts], MOST_RAYS):
            port.launch(place_samples, batch.stop - batch.start, *settings, *buffers)
        return samples, counts

    def opacities(self, origins: Array, directions: Array, spans: Array) -> Tensor:
        """For shadow rays, without gradients."""
        samples, counts = self._sample(*map(self.tensor, (origins, directions, spans)))
        return _compositing_weights(samples[..., 1], _is_used(counts)).sum(1)

    def render(
        self, rays: Rays, networks: Networks, shadow_rays: bool, probes: np.ndarray | None = None
    ) -> tuple[Rendered, Tensor]:
        """Features are composited along each ray, and the networks run once on the result.

        Also gives the field at the `probes`, which share the rays' pass through the tree.
        """
        origins, directions = self.tensor(rays.origins), self.tensor(rays.directions)
        spans = _span_in_ball(origins, directions, RADIUS + self.is_grown * 2 * self.width)
        samples, counts = self._sample(origins, directions, spans)
        flat = (is_used := _is_used(counts)).ravel().nonzero()[:, 0]
        owners, distances = flat // SAMPLES, samples.view(-1, 2)[:, :1].index_select(0, flat)
        points = origins.index_select(0, owners) + distances * directions.index_select(0, owners)
        anchors = points[:0] if probes is None else self.tensor(probes)
        features, changes = self.features_at(torch.vstack([points, anchors]))
        at_probes = self.field(anchors)[:, 0] + changes[len(points) :]

        fields = samples[..., 1].ravel().index_add(0, flat, changes[: len(points)])
        weights = _compositing_weights(fields.reshape(-1, SAMPLES), is_used)
        opacities, pad = weights.sum(1, keepdim=True), torch.nn.functional.pad
        shares = (pad(weights, (1, 0)) + pad(weights, (0, 1))) / (2 * opacities + 1e-6)
        weighted = shares.ravel().index_select(0, flat)[:, None] * features[: len(points)]
        blend = features.new_zeros(len(counts), features.shape[1]).index_add(0, owners, weighted)
        positions = origins + _expected_depths(shares.detach(), samples[..., 0], 3 * self.width) * directions

        behind = (1 - opacities) * networks.background(origins, directions) if networks.background else 0.0
        if networks.color:
            own = blend[:, :3] + networks.color(torch.hstack([blend, spherical_harmonics(directions), 2 * positions]))
        else:
            hits = counts.nonzero()[:, 0]
            lit = self._lit(blend[hits], positions[hits], self.tensor(rays.lights)[hits], networks, shadow_rays)
            own = torch.zeros_like(positions).index_add(0, hits, lit)
        plain = opacities * blend[:, :3] + behind if networks.color else None
        return Rendered(opacities * own + behind, plain, opacities[:, 0], positions), at_probes

    def _lit(
        self, features: Tensor, positions: Tensor, lights: Tensor, networks: Networks, shadow_rays: bool
    ) -> Tensor:
        """sRGB under point lights. With shadow rays, direct light is Lambertian and the MLP adds the rest."""
        assert networks.light is not None
        step, corners = 0.7 * self.width, constant(positions, TETRAHEDRON)
        gradients = self.field(positions, gradient=True)[:, 1:]
        if self.is_grown and torch.is_grad_enabled():  # so that shading can turn the surface
            _, changes = self.features_at((positions[:, None] + step * corners).reshape(-1, 3))
            gradients = gradients + changes.reshape(-1, 4) @ corners * (0.75 / step)
        normals, radiance = -torch.nn.functional.normalize(gradients), torch.zeros_like(positions)
        albedo = srgb_power_law(features[:, :3].clamp(min=-0.05))
        origins = positions + self.width * normals.detach()
        for light in lights.unbind(1):
            distances = (light[:, :3] - positions).norm(dim=1, keepdim=True) + 1e-6
            towards = (light[:, :3] - positions) / distances
            inputs = [features, spherical_harmonics(towards), normals.detach(), 2 * positions]
            shading = torch.nn.functional.softplus(networks.light(torch.hstack(inputs)) - (3 if shadow_rays else 0.5))
            if shadow_rays:
                cosines = (normals * towards).sum(1, keepdim=True).clamp(min=0)
                shadow_spans = torch.minimum(_span_in_ball(origins, towards), distances) * (cosines > 0)
                shading = shading + cosines * (1 - self.opacities(origins, towards, shadow_spans)[:, None])
            radiance = radiance + albedo * shading * (light[:, 3:] / (np.pi * distances**2))
        encoded = linear_to_srgb(radiance)
        # A photograph clips at white, and says only that the light was at least that.
        return torch.where(encoded > 1, 1 + 0.05 * (encoded - 1), encoded)
