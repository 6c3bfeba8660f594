"""Denoising by Intel's Open Image Denoise, guided by albedo and normals."""

from typing import Any

import numpy as np

from renderer.core.errors import InputError

GUIDES = ("albedo", "normal")
"""The AOVs that `denoised` takes."""


def load_denoiser() -> Any:
    try:
        import pyoidn
    except ImportError:
        raise InputError('denoising needs an extra: in the Fieldtrace folder, run pip install ".[denoise]"') from None
    except OSError as error:
        raise InputError(f"the denoiser is installed but cannot be loaded: {error}") from None
    return pyoidn


def denoised(color: np.ndarray, albedo: np.ndarray, normal: np.ndarray) -> np.ndarray:
    return load_denoiser().denoise(color, albedo=albedo.clip(0, 1), normal=normal, hdr=True)
