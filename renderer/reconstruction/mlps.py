"""The small MLPs of a reconstruction: the object's colour, its shading under known lights, and the background."""

import torch
from torch import Tensor, nn

from renderer.io.stored.points import FEATURES
from renderer.reconstruction.training_rays import RADIUS

HIDDEN = 48
SHELLS, MAP_ROWS = 6, (160, 20)
"""A shell is the sum of a fine map and a coarse one, which learns sooner where few rays go."""


def spherical_harmonics(directions: Tensor) -> Tensor:
    """The 15 real spherical harmonics of degrees 1 to 3, each with a mean square of 1."""
    x, y, z = directions.unbind(-1)
    xx, yy, zz = x * x, y * y, z * z
    first = [1.7321 * y, 1.7321 * z, 1.7321 * x]
    second = [3.873 * x * y, 3.873 * y * z, 1.118 * (3 * zz - 1), 3.873 * x * z, 1.9365 * (xx - yy)]
    third = [2.0917 * y * (3 * xx - yy), 10.247 * x * y * z, 1.6202 * y * (5 * zz - 1), 1.3229 * z * (5 * zz - 3)]
    third += [1.6202 * x * (5 * zz - 1), 5.1235 * z * (xx - yy), 2.0917 * x * (xx - 3 * yy)]
    return torch.stack([*first, *second, *third], -1)


def _mlp(inputs: int) -> nn.Sequential:
    """Two hidden layers with ReLU. Its output starts at zero."""
    last = nn.Linear(HIDDEN, 3)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU(), last)


def _bilinear(maps: Tensor, uvs: Tensor) -> Tensor:
    """(S, C, R) from (S, C, H, W) maps, at (S, R, 2) coordinates from -1 to 1."""
    if maps.device.type != "mps":
        return nn.functional.grid_sample(maps, uvs[:, None], "bilinear", "border", False)[:, :, 0]
    # On MPS, older versions of torch have no backward pass for that.
    (rows, columns), texels = maps.shape[2:], maps.flatten(2)
    x, y = (((uvs[:, None, :, k] + 1) * (n / 2) - 0.5).clamp(0, n - 1) for k, n in enumerate((columns, rows)))
    left, top = x.floor().clamp(max=columns - 2), y.floor().clamp(max=rows - 2)
    first = (top * columns + left).long().expand(-1, maps.shape[1], -1)
    a, b, c, d = (texels.gather(2, first + step) for step in (0, 1, columns, columns + 1))
    return a.lerp(b, x - left).lerp(c.lerp(d, x - left), y - top)


class Background(nn.Module):
    """Shells behind the object, evenly spaced in inverse radius as the samples of NeRF++ are (Zhang et al. 2020).
    Each has a map of colour and opacity."""

    def __init__(self) -> None:
        super().__init__()
        self.maps = nn.ParameterList(torch.zeros(SHELLS, 4, rows, 2 * rows) for rows in MAP_ROWS)

    def forward(self, origins: Tensor, directions: Tensor) -> Tensor:
        radii = RADIUS / torch.linspace(0.8, 0.03, SHELLS, device=origins.device)[:, None]
        t_closest = -(origins * directions).sum(-1)
        squares = radii**2 - (origins * origins).sum(-1) + t_closest**2
        x, y, z = (origins + (t_closest + squares.clamp(min=0).sqrt())[..., None] * directions).unbind(-1)
        uvs = torch.stack([torch.atan2(x, z) / torch.pi, torch.atan2(y, torch.hypot(x, z)) * (2 / torch.pi)], -1)
        fine, coarse = (_bilinear(maps, uvs) for maps in self.maps)
        found = 0.4 * fine + coarse
        colors, opacities = found[:, :3].sigmoid(), (found[:, 3:] - 1).sigmoid() * (squares > 0)[:, None]
        color = colors[-1]
        for shell in reversed(range(SHELLS - 1)):
            color = torch.lerp(color, colors[shell], opacities[shell])
        return color.T


class Networks(nn.Module):
    """A point's first three features are its sRGB colour, or under known lights its albedo."""

    def __init__(self, has_lights: bool, has_background: bool) -> None:
        super().__init__()
        self.color = None if has_lights else _mlp(FEATURES + 15 + 3)
        self.light = _mlp(FEATURES + 15 + 6) if has_lights else None
        self.background = Background() if has_background else None
