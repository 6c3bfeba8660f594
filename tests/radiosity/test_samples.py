"""The kernels that place probes and that read samples, against the same in numpy."""

import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_array
from subjects import lit_box

import renderer
from renderer.device.rows import Rows
from renderer.radiosity import growth
from renderer.radiosity.basis import Basis
from renderer.radiosity.growth import Networks
from renderer.radiosity.network import Network
from renderer.radiosity.sampler import Batch, Sampler
from renderer.radiosity.transfer import Transfer
from renderer.radiosity.walls import walls_around
from renderer.world.building import world_on

# isort: split
from kernels.radiosity.baking import VertexLight, average_light
from kernels.radiosity.basis import WALLS
from kernels.radiosity.cells import LEFT_OUT, UNMATCHED
from kernels.radiosity.growth import CRAMPED, OUTSIDE, SIDES, SKEW
from kernels.radiosity.sampling import NOWHERE, SLOTS, UNCOVERED, Sample

COUNT, CELLS, KERNEL_CELLS, SIZE, UNIT = 6000, 40, 7, 3.0, 0.1


@pytest.fixture
def samples():
    rng, samples = np.random.default_rng(0), np.zeros(COUNT, Sample.dtype)
    for name in samples.dtype.names:
        if name.endswith("_cell"):
            samples[name] = rng.integers(NOWHERE - 5, CELLS, COUNT).clip(min=NOWHERE)
        elif name.endswith("_normal"):
            samples[name] = stats.uniform_direction(3).rvs(COUNT, rng)
        else:
            samples[name] = rng.random((COUNT, 3))
    for name in ("direct", "first_bounce", "later_bounces"):
        samples[name][rng.random(COUNT) < 0.5] = 0
    return samples


def sides(samples):
    skewed = samples["receiver_normal"] @ np.array(SKEW)
    return np.sign(skewed) * (np.abs(skewed) == np.abs(skewed).max(axis=1, keepdims=True))


def points(samples):
    normals = growth.NORMAL_WEIGHT * UNIT * samples["receiver_normal"]
    return np.hstack([samples["receiver"], normals, SIZE * sides(samples)])


def rays(samples):
    normals = np.hstack([samples["source_normal"], samples["receiver_normal"]])
    return np.hstack([samples["source"], samples["receiver"], growth.RAY_NORMAL_WEIGHT * UNIT * normals])


def nearest(places, centers):
    return np.linalg.norm(places[:, None] - centers, axis=2).argmin(axis=1)


@pytest.fixture
def networks(cpu, samples):
    memory = {"points": samples["receiver"][:CELLS], "radii": np.linspace(0.05, 0.6, CELLS)}
    shading = Network(cpu, points(samples[:CELLS]), np.zeros((0, 3)), **memory)
    return Networks(shading, Network(cpu, rays(samples[:KERNEL_CELLS]), np.zeros((0, 5))), SIZE, UNIT)


def test_rays_with_light_become_links(cpu, samples, networks):
    links, cells = networks._links(Rows.of(cpu, samples))
    light = (samples["first_bounce"] + samples["later_bounces"]).sum(axis=1)
    np.testing.assert_allclose(links.download(), np.column_stack([rays(samples), np.sqrt(light)]), atol=1e-6)
    np.testing.assert_array_equal(cells == LEFT_OUT, (samples["source_cell"] == NOWHERE) | (light == 0))


def test_receivers_that_are_far_cramped_or_behind_a_wall_are_outside_and_tallied(cpu, samples, networks):
    rows, centers, memory = Rows.of(cpu, samples), networks.shading.centers, networks.shading.memory
    (receivers, cells), walls = networks._receivers(rows), np.zeros((CELLS, WALLS, 4), np.float32)
    walls[::2, -1] = [1, 0, 0, -0.1]
    is_met, own = samples["receiver_cell"] != NOWHERE, nearest(points(samples), centers)
    np.testing.assert_array_equal(cells, np.where(is_met, UNMATCHED, LEFT_OUT))
    cells[is_met] = own[is_met]
    outsiders = networks._find_outsiders(rows, receivers, cells, walls.reshape(-1, 4)).download()

    radii, has_source = memory["radii"][own], samples["source_cell"] != NOWHERE
    lengths = np.linalg.norm(samples["source"] - samples["receiver"], axis=1)
    causes = is_met & [
        np.linalg.norm(points(samples) - centers[own], axis=1) > np.hypot(OUTSIDE * radii, growth.NORMAL_WEIGHT * UNIT),
        has_source & (radii > CRAMPED * np.maximum(lengths, UNIT)),
        (own % 2 == 0) & (samples["receiver"][:, 0] - memory["points"][own, 0] < -0.1),
    ]
    assert (causes & (causes.sum(axis=0) == 1)).any(axis=1).all()
    is_outside = causes.any(axis=0)
    np.testing.assert_array_equal(cells[is_met], np.where(is_outside, UNMATCHED, own)[is_met])
    light = (samples["direct"] + samples["first_bounce"] + samples["later_bounces"]).sum(axis=1)
    wanted = np.column_stack([points(samples), has_source * radii / (lengths + radii), light])
    np.testing.assert_allclose(receivers.download()[is_met], wanted[is_met], atol=1e-5)

    groups = SIDES * own + 2 * np.abs(sides(samples)).argmax(axis=1) + (sides(samples).sum(axis=1) > 0)
    is_lit = samples["direct"].any(axis=1) | samples["first_bounce"].any(axis=1)
    for group, (earliness, lit) in enumerate(outsiders):
        members = np.flatnonzero(is_outside & (groups == group))
        assert (COUNT - earliness, lit) == (members.min(initial=COUNT), is_lit[members].sum())


def dense(matrix, columns):
    """(rows, columns, 4)"""
    channels = [(channel, matrix.columns, matrix.starts) for channel in matrix.values.T]
    return np.dstack([csr_array(channel, (len(matrix), columns)).toarray() for channel in channels])


def test_the_transfer_is_the_sum_over_all_batches_and_multiplies_as_a_dense_matrix(cpu, samples, networks):
    rng = np.random.default_rng(1)
    numbers = np.argsort(rng.random((COUNT, CELLS)))[:, :SLOTS]
    weights, lengths = rng.uniform(0.1, 1, (COUNT, SLOTS)), rng.integers(1, SLOTS + 1, (COUNT, 1))
    transfer, batch = Transfer(networks, Basis.empty().words(), 5000), Batch(cpu, 5000, keeps_covers=True)
    for some in (slice(5000), slice(5000, None)):
        batch.samples.write(samples[some])
        cpu.write(batch.covers[0], np.where(np.arange(SLOTS) == lengths, UNCOVERED, numbers)[some].astype("i4").ravel())
        cpu.write(batch.covers[1], weights[some].astype(np.float32).ravel())
        transfer.add(batch)

    covers, light = np.zeros((COUNT, CELLS)), samples["first_bounce"] + samples["later_bounces"]
    np.put_along_axis(covers, numbers, weights * (np.arange(SLOTS) < lengths), axis=1)
    covers /= covers.sum(axis=1, keepdims=True)
    is_ray = (samples["receiver_cell"] >= 0) & (samples["source_cell"] != NOWHERE) & light.any(axis=1)
    links = np.eye(KERNEL_CELLS)[nearest(rays(samples), networks.kernel.centers)] * is_ray[:, None]
    receivers, sources = (samples[name][:, None] == np.arange(CELLS) for name in ("receiver_cell", "source_cell"))
    np.testing.assert_allclose(transfer._first_bounces[:, :3], links.T @ samples["first_bounce"], rtol=1e-4)
    for table, rows, columns, colors in (
        (transfer._gram, receivers, covers, samples["direct"]),
        (transfer._sources, links, sources, samples["reflectance"]),
        (transfer._receivers, links, covers, light),
    ):
        wanted = np.einsum("nr,nc,nx->rcx", rows, columns, np.pad(colors, ((0, 0), (0, 1)), constant_values=1))
        np.testing.assert_allclose(dense(packed := table.packed(), CELLS), wanted, rtol=1e-4)
        assert packed.entries == np.count_nonzero(wanted[..., 3])
        vector, addend, result = (rng.random((count, 4), np.float32) for count in (len(wanted), CELLS, CELLS))
        packed.transposed(CELLS).multiply_add(vector, addend, result)
        np.testing.assert_allclose(result, np.einsum("rcx,rx->cx", wanted, vector) + addend, rtol=1e-4)


def test_a_vertex_has_the_mean_light_of_its_samples_that_met_a_surface(cpu, samples):
    samples["receiver_cell"][::60] = UNCOVERED
    found, rows = np.zeros(COUNT // 20, VertexLight.dtype), samples.reshape(-1, 20)
    cpu.launch(average_light, len(found), 0, 20, cpu.upload(samples), cpu.upload(found))
    hits, is_covered = (rows["receiver_cell"] != NOWHERE).sum(axis=1), rows["receiver_cell"][:, 0] != UNCOVERED
    shown = rows["emission"] + rows["color"] * (rows["direct"] + is_covered[:, None, None] * rows["indirect"])
    gathered = rows["color"] * (rows["first_bounce"] + rows["later_bounces"])
    for name, light in (("shown", shown), ("gathered", gathered)):
        np.testing.assert_allclose(found[name], light.sum(axis=1) / hits[:, None], rtol=1e-5)
    np.testing.assert_array_equal([found["hits"], found["is_uncovered"]], [hits, ~is_covered])


def sampler_of(device, scene):
    contents = renderer.load_scene(scene)._loaded.contents
    return Sampler(world_on(device, contents), contents.parts, 0)


@pytest.mark.slow
def test_wall_probes_find_each_wall_in_reach_once_and_the_nearest_first(cpu):
    cellar = {"type": "quad", "material": "white", "scale": 0.1, "translate": [0, -0.05, 0]}
    places = np.array([[-0.9, 0, -0.85], [0.5, 0, 0.2], [0, 0, 0]])
    found = walls_around(sampler_of(cpu, lit_box(cellar)), places, np.tile([0, 1, 0], (3, 1)), np.full(3, 0.1))
    wanted = np.zeros((3, WALLS, 4))
    wanted[0, :2], wanted[2, 0] = [[1, 0, 0, -0.1], [0, 0, 1, -0.15]], [0, 1, 0, -0.05]
    np.testing.assert_allclose(found.reshape(wanted.shape), wanted, atol=2e-4)


def test_surface_probes_go_every_way_through_the_parts_half_by_size_and_half_alike(cpu):
    boxes = [{"type": "box", "size": size, "translate": [x, 0, 0]} for size, x in ((1, -20), (3, 20))]
    probes = sampler_of(cpu, {"objects": boxes, "lights": [{}]}).surface_probes(20_000).download()
    origins, directions = probes["origin"].astype(float), probes["direction"].astype(float)
    is_large = origins[:, 0] > 0
    chances = [stats.binomtest(int(is_large.sum()), len(probes), (3 / 4 + 1 / 2) / 2).pvalue]
    chances += [stats.kstest(axis, stats.uniform(-1, 2).cdf).pvalue for axis in directions.T]
    assert min(chances) > 1e-6
    offsets, halves = origins - np.where(is_large, 20, -20)[:, None] * [1, 0, 0], np.where(is_large, 1.5, 0.5)[:, None]
    with np.errstate(divide="ignore"):
        entries, exits = np.sort([(side * (halves + 1e-4) - offsets) / directions for side in (-1, 1)], axis=0)
    assert (exits.min(axis=1) >= entries.max(axis=1).clip(min=0)).all()
