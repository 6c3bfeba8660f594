"""Opens a capture's photographs and masks, shrinks them, and removes their lenses' distortion."""

from dataclasses import dataclass

import numpy as np

from renderer.core.color import linear_to_srgb
from renderer.core.errors import InputError
from renderer.io.captures.contents import View
from renderer.io.images.pictures import read_texture_pixels


@dataclass(eq=False)
class Photo:
    view: View
    size: tuple[int, int]
    """Of the file."""
    pixels: np.ndarray
    """(H, W, 4) uint8 sRGB. Alpha is the mask, and 255 throughout without one."""
    intrinsics: np.ndarray
    """(3, 3) of a pinhole, from the camera's space to shares of the picture's width and height."""


def open_photo(view: View, max_size: int, use_mask: bool) -> Photo:
    pixels = _bytes_of(read_texture_pixels(view.photo))
    height, width, _ = pixels.shape
    if view.size not in (None, (0, 0), (width, height)):
        raise InputError(
            f"{view.photo}: its size is {width} x {height}, but its camera's is {view.size[0]} x {view.size[1]}"
        )  # type: ignore[index]
    if not use_mask:
        pixels[..., 3] = 255
    elif view.mask:
        mask = _bytes_of(read_texture_pixels(view.mask))
        if mask.shape != pixels.shape:
            sizes = f"{mask.shape[1]} x {mask.shape[0]}, but its photograph's is {width} x {height}"
            raise InputError(f"{view.mask}: the mask's size is {sizes}")
        values = mask[..., 3] if mask[..., 3].min() < 255 else mask[..., :3].max(axis=2)
        if not values.any():
            raise InputError(
                f"{view.mask}: the mask is empty, or too dark for 8 bits; it should be white on the object"
            )
        pixels[..., 3] = np.rint(values * (255 / values.max()))
    to_shares = (
        [[1 / width, 0, 0], [0, 1 / height, 0], [0, 0, 1]]
        if view.size
        else [[1, 0, 0.5], [0, width / height, 0.5], [0, 0, 1]]
    )
    photo = Photo(view, (width, height), shrunk(pixels, max(width, height) / max_size), to_shares @ view.intrinsics)
    return _undistorted(photo) if view.distortion.any() else photo


def _bytes_of(pixels: np.ndarray) -> np.ndarray:
    if pixels.dtype == np.uint8:
        return pixels
    return np.rint(255 * np.dstack([linear_to_srgb(pixels[..., :3]), pixels[..., 3]]).clip(0, 1)).astype(np.uint8)


def shrunk(pixels: np.ndarray, factor: float) -> np.ndarray:
    from PIL import Image

    if factor <= 1:
        return pixels
    size = (max(round(pixels.shape[1] / factor), 1), max(round(pixels.shape[0] / factor), 1))
    # As CMYK, so that Pillow does not weigh the colours by the mask.
    image = Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    return np.array(image.resize(size, Image.Resampling.BOX))


def _distorted(x: np.ndarray, y: np.ndarray, distortion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """OpenCV's rational model, of which the others are special cases."""
    k1, k2, p1, p2, k3, k4, k5, k6 = distortion
    r = x * x + y * y
    radial = (1 + r * (k1 + r * (k2 + r * k3))) / (1 + r * (k4 + r * (k5 + r * k6)))
    return x * radial + 2 * p1 * x * y + p2 * (r + 2 * x * x), y * radial + 2 * p2 * x * y + p1 * (r + 2 * y * y)


def _undistorted(photo: Photo) -> Photo:
    """Zooms in just enough that every new pixel lies in the old picture."""
    from scipy.ndimage import map_coordinates

    height, width, _ = photo.pixels.shape
    (fx, _, cx), (_, fy, cy), _ = photo.intrinsics

    def sources(zoom: float, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        x, y = _distorted((u - cx) / (zoom * fx), (v[:, None] - cy) / (zoom * fy), photo.view.distortion)
        return np.array([fy * y + cy, fx * x + cx])

    some = np.linspace(0, 1, 17)
    zoom = next((z for z in 1.01 ** np.arange(70) if np.abs(sources(z, some, some) - 0.5).max() <= 0.501), None)
    if zoom is None:
        raise InputError(f"{photo.view.photo}: its camera's distortion is too strong; undistort the photographs first")
    places = sources(zoom, (np.arange(width) + 0.5) / width, (np.arange(height) + 0.5) / height)
    places = places * np.array([height, width])[:, None, None] - 0.5
    channels = [map_coordinates(photo.pixels[..., k], places, order=1, mode="nearest") for k in range(4)]
    return Photo(photo.view, photo.size, np.dstack(channels), photo.intrinsics * [zoom, zoom, 1])
