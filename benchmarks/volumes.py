"""Measures the figures of volumes and prints in docs/performance.md. Run it with nothing else running:

python benchmarks/volumes.py [tracing] [memory] [fits] [picture] [prediction] [optimization]
python benchmarks/volumes.py smoke       # writes assets/smoke.nrrd
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import peers
import subjects
from run import Row, best_times, command_line, main, whole_process

import renderer
from renderer.core.print_views import NO_SURFACE, heights_of
from renderer.io.images.pictures import write_image
from renderer.prints import comparison, slabs
from renderer.prints.prediction import predict, read_printed, weights_of
from renderer.scene.print_grids import read_print, write_print


def media_scenes(folder: Path, size: int, shape: tuple[int, int, int] = (80, 128, 80)) -> dict[str, dict[str, Any]]:
    """For `peers.mitsuba_scene` too. No box touches a wall, where Mitsuba would lose track of the medium.

    Nor does one end just below the lamp: there even an empty box takes 4% of Mitsuba's light.
    """
    values = subjects.plume(shape)
    tints = np.moveaxis(np.indices(shape) / shape[1], 0, -1) * [1.2, -0.7, 0.5] + [0.25, 1, 0.5]
    smoke = {"type": "volume", "file": subjects.write_vol(folder / "smoke.vol", values), "scale": [0.9, 1.4, 0.9]}
    smoke |= {"translate": [0, 0.72, 0], "density": 30, "albedo": 0.9}
    colored = smoke | {"file": subjects.write_vol(folder / "colored.vol", values[..., None] * tints), "anisotropy": 0.6}
    colored |= {
        "albedo": 1,
        "albedo_file": subjects.write_vol(folder / "albedo.vol", 0.6 + 0.39 * tints[::4, ::4, ::4, ::-1]),
    }
    fog = {
        "type": "volume",
        "density": [0.5, 0.8, 1.2],
        "albedo": 0.8,
        "anisotropy": -0.3,
        "scale": 2.4,
        "translate": [0, 1, 0],
    }
    ball = {"type": "sphere", "center": [0, 0.7, 0], "radius": 0.65, "material": "jade"}
    objects = {"smoke in a room": smoke, "coloured smoke": colored, "even fog": fog, "a medium in glass": ball}
    scenes = {name: subjects.lit_box(placed, size=size, bounces=64) for name, placed in objects.items()}
    jade = {"density": [6, 3, 5], "albedo": [0.6, 0.97, 0.8], "anisotropy": 0.4}
    scenes["a medium in glass"]["materials"]["jade"] = {"type": "glass", "ior": 1.33, "medium": jade}
    scenes["a medium in glass"]["objects"].pop()  # the lamp, whose caustic would be most of the noise
    scenes["a medium in glass"]["lights"] = [{"type": "environment", "color": 2}]
    room = scenes["smoke in a room"]
    lights = [{"type": "sun", "direction": [1, -0.8, -0.4], "irradiance": 4}, {"type": "environment", "color": 0.3}]
    scenes["smoke in the sun"] = room | {"objects": [smoke, room["objects"][1] | {"scale": 20}], "lights": lights}
    return scenes


def tracing(_: list[Path], folder: Path) -> Iterator[Row]:
    """Time to equal error (relative MSE times seconds) against Mitsuba's scalar_rgb `volpath`: 64 x 64, 256 samples."""
    for name, described in media_scenes(folder, 64).items():
        ours, theirs = renderer.load_scene(described), peers.mitsuba_scene(described, "multijitter")
        images: list[list[np.ndarray]] = [[], []]
        own, peer = best_times(
            lambda scene=ours, to=images[0]: to.append(
                renderer.render(scene, samples=256, seed=len(to), device="cpu").color
            ),
            lambda scene=theirs, to=images[1]: to.append(peers.mitsuba_image(scene, 256, len(to))),
            rounds=2,
        )
        means = np.nanmean(images, axis=1)  # Mitsuba has a rare NaN
        noise = np.mean(np.nanvar(images, axis=1) / (means.mean(axis=0) ** 2 + 0.01), axis=(1, 2, 3))
        off = subjects.block_error(*means)
        times = f"{own:.2f} s against {peer:.2f} s, {noise[0] / noise[1]:.2f} x its variance"
        yield name, f"{peer * noise[1] / own / noise[0]:.1f} x ({times}); {off:.2%} off over blocks"


def memory(_: list[Path], folder: Path) -> Iterator[Row]:
    """`render FILE --samples 16` for a grid of 512^3 floats, the whole process."""
    import nibabel
    import nrrd

    values = subjects.plume((128, 128, 128)).repeat(4, 0).repeat(4, 1).repeat(4, 2)
    np.save(folder / "large.npy", values)
    subjects.write_vol(folder / "large.vol", values)
    nrrd.write(str(folder / "large.nrrd"), values, compression_level=1)
    nibabel.Nifti1Image((2000 * values - 1000).astype(np.int16), np.eye(4)).to_filename(folder / "large.nii")
    for suffix in ("npy", "vol", "nrrd", "nii"):
        seconds, peak, _ = command_line(folder, folder / f"large.{suffix}", "--samples", 16)
        yield f".{suffix}", f"{peak:.2f} GB, {seconds:.0f} s"


def _prints(folder: Path) -> Iterator[Path]:
    for name in (*slabs.SLABS, "ball"):
        if not (path := folder / f"{name}.zip").exists():
            write_print(path, slabs.ball() if name == "ball" else slabs.slab(name))
        yield path


def _fitted(path: Path, encoding: str) -> tuple[renderer.FittedVolume, float]:
    began, output = time.perf_counter(), path.with_suffix(f".{encoding}.volume")
    fitted = renderer.FittedVolume(output) if output.exists() else renderer.fit_volume(path, output, encoding=encoding)
    return fitted, time.perf_counter() - began


def fits(_: list[Path], folder: Path) -> Iterator[Row]:
    """RMSE of the coefficients, as shares of their ranges: at the surface's stencils, and over every voxel."""
    for path in _prints(folder):
        volume = read_print(path, {}, None)
        wanted = np.stack([volume.channel(k) for k in range(6)], axis=-1)
        for encoding in ("grid", "fourier"):
            fitted, seconds = _fitted(path, encoding)
            whole = np.sqrt(np.mean(np.square((fitted.decode() - wanted) / wanted.max(axis=(0, 1, 2)))))
            errors = (
                f"{fitted.errors[0]:.4f} sharp, {fitted.errors[1:].max():.4f} worst blurred, {whole:.4f} all voxels"
            )
            yield f"{path.stem}, {encoding}", f"{errors}; {fitted.parameters:,} parameters, {seconds:.0f} s"


def _photographs(folder: Path, side: int) -> Iterator[Path]:
    """Those that scikit-image installs."""
    from PIL import Image, ImageOps
    from skimage import data

    for name in ("astronaut", "chelsea", "coffee"):
        pixels = ImageOps.fit(Image.fromarray(getattr(data, name)()), (side, side), Image.Resampling.LANCZOS)
        write_image(path := folder / f"{name}.png", np.array(pixels))
        yield path


def picture(_: list[Path], folder: Path) -> Iterator[Row]:
    """A photograph of 128 x 128 pixels, with all nine levels."""
    for path in _photographs(folder, 128):
        fitted, seconds = _fitted(path, "fourier")
        psnr = -20 * np.log10(fitted.errors)
        yield (
            path.stem,
            f"{psnr[0]:.1f} dB, blurred {psnr[1:].min():.1f}; {fitted.parameters:,} parameters, {seconds:.0f} s",
        )


def prediction(_: list[Path], folder: Path) -> Iterator[Row]:
    """RMSE against the path tracer, and how much sooner than that reaches the same error, and an error of 0.05."""
    weights = weights_of(None)
    for path in _prints(folder):
        volume, view = read_print(path, {}, None), "front" if path.stem == "ball" else "top"
        truth, is_seen = comparison.traced(volume, view, 240, "cpu"), heights_of(volume, view) != NO_SURFACE
        sources = {"box": volume, "gaussian": volume}
        sources |= {f"{name} network": read_printed(_fitted(path, name)[0].path) for name in ("grid", "fourier")}
        for name, source in sources.items():
            arguments = weights, source, view, "box" if name == "box" else "gaussian"
            (seconds,) = best_times(lambda arguments=arguments: predict(*arguments), rounds=7)
            error = np.sqrt(np.mean(np.square(predict(*arguments) - truth.colors)[is_seen]) - truth.noise**2)
            same, bar = (truth.seconds * (truth.noise / wanted) ** 2 / seconds for wanted in (error, 0.05))
            yield f"{path.stem}, {name}", f"{error:.4f} in {1000 * seconds:.0f} ms: {same:.0f} x, and {bar:.0f} x"


def optimization(_: list[Path], folder: Path) -> Iterator[Row]:
    """`render volume optimize`: path-traced RMSE against the target. Plain dithering has 24 layers, and 12."""
    for path in _photographs(folder, 256):
        found = []
        for extra in (["--samples", 96], ["--samples", 48, "--layers", 12, "--steps", 1]):
            whole_process("volume", "optimize", path, "-o", folder / "slab.zip", "--json", folder / "slab.json", *extra)
            found.append(json.loads((folder / "slab.json").read_text()))
        plain = " and ".join(f"{facts['dithered']['rmse']:.3f}" for facts in found)
        yield path.stem, f"{found[0]['optimised']['rmse']:.3f} in {found[0]['seconds']:.0f} s, against {plain}"


def write_smoke() -> None:
    import nrrd

    header = {"space dimension": 3, "space directions": np.eye(3) / 100, "space origin": [-0.395, 0.005, -0.395]}
    nrrd.write(os.fspath(subjects.ROOT / "assets" / "smoke.nrrd"), np.rint(32 * subjects.plume()) / 32, header)


if __name__ == "__main__":
    if sys.argv[1:] == ["smoke"]:
        write_smoke()
    else:
        main({run.__name__: run for run in (tracing, memory, fits, picture, prediction, optimization)}, __doc__)
