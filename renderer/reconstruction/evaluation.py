"""Whole views of a reconstruction: previews, and the PSNR on held-out photographs."""

import numpy as np
import torch

from renderer.core.arrays import on_host, unit
from renderer.io.captures.photos import shrunk
from renderer.reconstruction.training import Trainer
from renderer.reconstruction.training_rays import Cameras

BATCH = 2**15
PREVIEW_SIZE = 480


def render_view(trainer: Trainer, cameras: Cameras, index: int, size: tuple[int, ...]) -> np.ndarray:
    """(H, W, 7): sRGB colour, opacity and normal, as one of the cameras sees it at this width and height."""
    uvs = (np.indices(size).reshape(2, -1, order="F").T + 0.5) / size
    layers = np.zeros((len(uvs), 7), np.float32)
    with torch.no_grad():
        for start in range(0, len(uvs), BATCH):
            some, own = uvs[start : start + BATCH], layers[start : start + BATCH]
            found, _ = trainer.model.render(
                cameras.rays(np.full(len(some), index), some), trainer.networks, trainer.shadow_rays
            )
            own[:, :3], own[:, 3] = on_host(found.colors.clamp(0, 1)), on_host(found.opacities)
            gradients = trainer.model.field(found.positions[found.opacities > 0.5], gradient=True)[:, 1:]
            own[own[:, 3] > 0.5, 4:] = -unit(on_host(gradients))
    return layers.reshape(size[1], size[0], 7)


def preview(trainer: Trainer, cameras: Cameras) -> np.ndarray:
    """Two photographs, each with its rendering and the bare surface beside it, as uint8."""
    rows = []
    for index in sorted({0, len(cameras.photos) // 2}):
        photo = cameras.photos[index]
        pixels = shrunk(photo.pixels, max(photo.pixels.shape) / PREVIEW_SIZE) / 255
        found = render_view(trainer, cameras, index, pixels.shape[1::-1])
        light = photo.view.rotation @ np.array([-0.4, -0.5, -0.77])
        surface = np.repeat(
            (found[..., 3:4] > 0.5) * (0.15 + 0.8 * (found[..., 4:] @ light).clip(min=0)[..., None]), 3, 2
        )
        rows.append(np.hstack([pixels[..., :3] * pixels[..., 3:], found[..., :3], surface]))
    width = max(row.shape[1] for row in rows)
    return np.rint(255 * np.vstack([np.pad(row, ((0, 0), (0, width - row.shape[1]), (0, 0))) for row in rows])).astype(
        np.uint8
    )


def psnr_on_object(trainer: Trainer, cameras: Cameras) -> float | None:
    """The mean over the photographs, within their masks or else within the reconstruction's own silhouette."""
    scores = []
    for index, photo in enumerate(cameras.photos):
        found = render_view(trainer, cameras, index, photo.pixels.shape[1::-1])
        is_object = photo.pixels[..., 3] == 255 if trainer.cameras.has_masks else found[..., 3] > 0.5
        if is_object.any():
            scores.append(
                -10 * np.log10(np.mean((found[..., :3] - photo.pixels[..., :3] / 255)[is_object] ** 2) + 1e-10)
            )
    return float(np.mean(scores)) if scores else None
