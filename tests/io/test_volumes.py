import contextlib
import gzip
import io
import zipfile
from pathlib import Path

import nibabel
import numpy as np
import pytest
from peers import mitsuba
from subjects import write_vol

from renderer.core.errors import InputError
from renderer.core.grid import Ink, coefficients_of
from renderer.scene.inks import INKS, VOXEL
from renderer.scene.media import read_volume
from renderer.scene.print_grids import make_print, write_print

RAMP = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
VDB = Path(__file__).with_name("vdb")


def npy(array, **options):
    np.save(stream := io.BytesIO(), array, **options)
    return stream.getvalue()


def nrrd(array, *lines, encoding="raw"):
    kind = {"f": "float", "i": "short"}[array.dtype.kind]
    head = ["NRRD0004", f"type: {kind}", f"dimension: {array.ndim}", f"sizes: {' '.join(map(str, array.shape))}"]
    head += [f"endian: {'big' if array.dtype.byteorder == '>' else 'little'}", f"encoding: {encoding}", *lines, "", ""]
    return "\n".join(head).encode() + (gzip.compress if encoding == "gzip" else bytes)(array.tobytes("F"))


def nifti(array, affine=None):
    return nibabel.Nifti1Image(array, np.eye(4) if affine is None else affine).to_bytes()


def center_of(volume, voxel):
    return (volume.matrix @ [*(np.add(voxel, 0.5) / volume.values.shape[:3]), 1])[:3]


@pytest.mark.parametrize("array", [RAMP, np.asfortranarray(RAMP), RAMP.astype(">f8"), RAMP.astype("u1")])
def test_npy_is_read_in_any_order_and_type(write, array):
    np.testing.assert_array_equal(read_volume(write("a.NPY", npy(array))).values[..., 0], RAMP)


def test_vol_is_read_as_mitsuba_writes_it(tmp_path):
    colors = np.stack([RAMP, 2 * RAMP, 3 * RAMP], -1)
    mitsuba().VolumeGrid(np.ascontiguousarray(colors.transpose(2, 1, 0, 3))).write(str(tmp_path / "a.vol"))
    np.testing.assert_array_equal(read_volume(tmp_path / "a.vol").values, colors)


def test_scans_keep_their_spacing_and_orientation(write):
    steps = np.array([[0, -2, 0], [0.5, 0, 0], [0, 0, 3]])
    affine = np.block([[steps, np.array([[7], [8], [9]])], [np.zeros(3), 1]])
    place = ["space: LPS", "space directions: (0,0.5,0) (-2,0,0) (0,0,3)", "space origin: (7,8,9)"]
    files = {"a.nrrd": nrrd(RAMP.astype(">i2"), *place, encoding="gzip")}
    files["a.nii.gz"] = gzip.compress(nifti(RAMP.astype("i2"), affine))
    for name, content in files.items():
        volume = read_volume(write(name, content))
        np.testing.assert_array_equal(volume.values[..., 0], RAMP)
        np.testing.assert_allclose(center_of(volume, (1, 2, 3)), steps @ [1, 2, 3] + [7, 8, 9])
        assert volume.is_scan
    for keys in (
        {"voxel": (1, 1, 1)},
        {"inks": tuple(Ink("a", k * 0x010101, (1, 1, 1), (0, 0, 0)) for k in range(24))},
    ):
        axes = read_volume(write("b.Nii", nifti(RAMP, affine)), **keys).matrix[:3, :3]
        np.testing.assert_array_equal(np.sign(axes), np.sign(steps))
    np.testing.assert_allclose(read_volume(write("b.nrrd", nrrd(RAMP, "spacings: 1 2 4"))).voxel, [1, 2, 4])


def test_nrrd_has_its_channels_first_and_may_be_detached(write):
    colors = np.stack([RAMP, 2 * RAMP, 3 * RAMP])
    head, _, data = nrrd(colors, "kinds: RGB-color domain domain domain", "data file: a.raw").partition(b"\n\n")
    write("a.raw", data)
    np.testing.assert_array_equal(read_volume(write("a.nhdr", head + b"\n")).values, np.moveaxis(colors, 0, -1))


@pytest.mark.parametrize(("name", "factors"), [(None, 1), ("half", 1), ("twin", 2), ("colors", [1, 2, 3])])
def test_grids_that_openvdb_wrote_are_read_whole(name, factors):
    volume, wanted = read_volume(VDB / "grids.vdb", grid=name), np.arange(1, 181).reshape(5, 12, 3, 1) / 4 * factors
    x, y, z = first = np.argwhere(volume.values[..., 0])[0]
    np.testing.assert_array_equal(volume.values[x : x + 5, y : y + 12, z : z + 3], wanted)
    assert volume.values.sum() == wanted.sum()
    np.testing.assert_allclose(center_of(volume, first), (1, 2, 3) if name else (8, 22, 31.5))


def test_openvdb_tiles_and_level_sets_are_filled():
    assert read_volume(VDB / "grids.vdb", grid="tiles").values.sum() == 3 * 16 * 8 * 9
    ball = read_volume(VDB / "ball.vdb")
    assert ball.values.sum() * ball.voxel.prod() == pytest.approx(4 / 3 * np.pi, rel=0.01)
    with pytest.raises(InputError, match=r"no grid 'fire'.*'density'"):
        read_volume(VDB / "grids.vdb", grid="fire")


def test_public_smoke_has_as_many_voxels_as_its_header_counts(data):
    content = (data / "volumes" / "smoke.vdb").read_bytes()
    counted = int.from_bytes(content[content.index(b"file_voxel_count") + 29 :][:8], "little")
    assert np.count_nonzero(read_volume(data / "volumes" / "smoke.vdb").values) == pytest.approx(counted, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.npy", npy(RAMP[0]), "shape 3 x 4"),
        ("a.npy", npy(np.zeros((2, 2, 2, 5))), "shape 2 x 2 x 2 x 5"),
        (
            "a.npy",
            npy(np.where(RAMP == 7, np.nan, RAMP)),
            "NaN or infinite values, 1 in all, the first at voxel [0, 1, 3]",
        ),
        ("a.npy", npy(np.full((1, 1, 1), {}), allow_pickle=True), "type object"),
        ("a.npy", npy(RAMP)[:-4], "cut off: it has 23 of 24"),
        ("a.npy", b"", "empty"),
        ("a.vol", b"VOL\3" + np.array([1, 5000, 5000, 5000, 1, *[0] * 6], "<i4").tobytes(), "more than the limit"),
        ("a.nrrd", nrrd(RAMP)[:-4], "cut off"),
        ("a.nrrd", nrrd(RAMP, "spacings: 1 0 1"), "spacing"),
        ("a.nhdr", nrrd(RAMP[:1, :1, :1], "data file: gone.raw")[:-4], None),
        ("a.nii", nifti(RAMP)[:-4], "cut off"),
        ("a.nii", nifti(np.zeros((2, 2, 2, 4), "f4")), "series of 4"),
        ("a.vdb", (VDB / "grids.vdb").read_bytes()[:-40], "cut off"),
        ("a.zip", b"PK\3\4", "cut off"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_a_bad_volume_is_refused_with_its_cause(write, name, content, cause):
    with pytest.raises(InputError) as caught:
        read_volume(write(name, content))
    assert (name in str(caught.value) and cause in str(caught.value)) if cause else "gone.raw" in str(caught.value)


@pytest.mark.parametrize("name", ["a.npy", "a.vol", "a.nrrd", "a.nii", "a.vdb", "a.zip"])
def test_a_mutated_volume_is_read_or_refused(write, tmp_path, mutations, name):
    write_print(tmp_path / "a.zip", make_print(RAMP % 6))
    files = {"a.npy": npy(RAMP), "a.nrrd": nrrd(RAMP), "a.nii": nifti(RAMP), "a.zip": (tmp_path / "a.zip").read_bytes()}
    files |= {"a.vol": write_vol(tmp_path / "a.vol", RAMP).read_bytes(), "a.vdb": (VDB / "ball.vdb").read_bytes()}
    read = 0
    for content in mutations(files[name], 80):
        with contextlib.suppress(InputError):
            assert np.isfinite(read_volume(write(name, content)).values).all()
            read += 1
    assert 0 < read < 80


@pytest.mark.parametrize("name", ["print.zip", "print"])
def test_a_print_comes_back_as_it_was_written(tmp_path, name):
    inks = (*INKS, Ink("amber", 0xFF8000, (1, 2, 3), (0.5, 0.25, 4)))
    write_print(tmp_path / name, written := make_print(np.arange(264).reshape(4, 11, 6) % 7, inks, (1, 2, 3), 0.1))
    found = read_volume(tmp_path / name)
    np.testing.assert_allclose(coefficients_of(found.inks)[found.values], coefficients_of(inks)[written.values])
    assert (found.voxel.tolist(), found.anisotropy) == ([1, 2, 3], 0.1)


def test_bare_slices_are_in_the_order_of_their_numbers(write, tmp_path):
    for number, color in ((8, (0, 255, 255, 255)), (9, (9, 9, 9, 0)), (10, (255, 255, 0, 255))):
        write(f"print/Layer {number}.PNG", np.array([[color, (0, 0, 0, 255)]]))
    write("print/._Layer 8.PNG", b"junk")
    volume = read_volume(tmp_path / "print")
    names = np.array([ink.name for ink in volume.inks])[volume.values[:, :, 0, 0]]
    assert names.tolist() == [["cyan", "air", "yellow"], ["black"] * 3]
    np.testing.assert_allclose(volume.voxel, VOXEL)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("3.png", np.full((2, 2, 3), 128), r"3.png' has the colour #808080 at pixel \(0, 0\), which is no material"),
        ("3.png", np.zeros((3, 2, 3)), "is 2 x 3 pixels"),
        ("3.png", b"\x89PNG", "3.png'"),
        ("4.png", np.zeros((2, 2, 3)), "missing after '(print/)?2.png'"),
        ("02.png", np.zeros((2, 2, 3)), "two slices have the number"),
        ("preview.png", np.zeros((2, 2, 3)), "not named like"),
        ("print.yaml", "layers: 4", "has 3 slices"),
        ("print.yaml", "version: 2", "version 2"),
        ("print.yaml", "palette: {7: gold}", "should be a material"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_stack_is_refused_with_its_cause(write, tmp_path, name, content, cause):
    for number in range(3):
        write(f"print/{number}.png", np.zeros((2, 2, 3)))
    write(f"print/{name}", content)
    with zipfile.ZipFile(tmp_path / "print.zip", "w") as archive:
        for path in (tmp_path / "print").iterdir():
            archive.write(path, f"print/{path.name}")
    for stack in ("print", "print.zip"):
        with pytest.raises(InputError, match=cause):
            read_volume(tmp_path / stack)
