"""CUDA tensors on the stand-in driver: they reach kernels in place, and give what the CPU gives."""

import pytest
from small_captures import small_capture
from subjects import BUNNY

pytestmark = pytest.mark.slow


def copied(run, section):
    traffic = run.traffic(section)
    assert any(words[0] == "launch" for words in run.lines(section))
    return traffic["h2d"] + traffic["d2h"]


def ray_queries(folder):
    from pathlib import Path

    import numpy as np
    import pretend_cuda
    import pytest
    import torch
    import trimesh
    from fields import Ball
    from stand_in import mark
    from subjects import rays_from_outside, write_ply

    import renderer
    from renderer.world import queries

    pretend_cuda.install()
    queries.BATCH = 128
    ball, offset = trimesh.creation.icosphere(2), np.array([4000.3, -250.7, 0.1])
    rays = [np.float32(a) for a in rays_from_outside(np.random.default_rng(0), ball.vertices, 300)]
    shapes = {
        "near": (write_ply(Path(folder, "near.ply"), ball.vertices, ball.faces), rays),
        "far": (
            write_ply(Path(folder, "far.ply"), ball.vertices + offset, ball.faces),
            [np.float32(rays[0] + offset), rays[1]],
        ),
        "module": (Ball(), rays),
    }
    reaches, counts = np.linspace(0, 6, 300, dtype=np.float32), {}

    def ask(shape, origins, directions, reaches):
        hits = shape.intersect(origins, directions)
        return (
            hits.distance,
            hits.normal,
            shape.occluded(origins, directions, reaches),
            shape.occluded(origins, directions),
        )

    def compare(found, wanted, device):
        assert 0.1 < wanted[2].mean() < wanted[3].mean() < 1
        for tensor, array in zip(found, wanted, strict=True):
            assert (str(tensor.device), tensor.requires_grad) == (device, False)
            np.testing.assert_allclose(tensor.cpu().numpy(), array, atol=3e-5, strict=True)

    wanted = {name: ask(renderer.load_geometry(s, device="cpu"), *r, reaches) for name, (s, r) in shapes.items()}
    for name, (source, arrays) in shapes.items():
        shape = renderer.load_geometry(source, device="cuda")
        origins, directions, limits = (torch.tensor(array, device="cuda") for array in (*arrays, reaches))
        strided = torch.hstack([origins, directions]).requires_grad_()
        ask(shape, origins, directions, limits)
        pretend_cuda.counts.clear()
        mark(name)
        results = [ask(shape, origins, directions, limits), ask(shape, strided[:, :3], strided[:, 3:], limits)]
        empty = ask(shape, origins[:0], directions[:0], 1.0)
        halves = shape.intersect(origins.half(), directions.half()).distance
        mark("rest")
        counts[name] = dict(+pretend_cuda.counts)
        assert [tuple(tensor.shape) for tensor in empty] == [(0,), (0, 3), (0,), (0,)]
        assert halves.dtype == torch.float32
        for found in (*results, ask(shape, origins.double(), directions.double(), limits.double())):
            compare(found, wanted[name], "cuda:0")
        compare(ask(shape, origins.cpu(), directions, limits), wanted[name], "cpu")
        pretend_cuda.counts.clear()
        mark("across")
        found = ask(shape, *(tensor.to("cuda:1") for tensor in (origins, directions, limits)))
        mark("rest")
        assert pretend_cuda.counts["down"] == 0
        compare(found, wanted[name], "cuda:1")

    assert not pretend_cuda.events
    shape = renderer.load_geometry(shapes["near"][0], device="cuda")
    with pretend_cuda.side_stream():
        shape.intersect(origins, directions)
    assert pretend_cuda.events == ["default waits for side", "side waits for default"] * 3
    assert shape.curvature(origins, directions).device == origins.device
    directions[207] = 0
    with pytest.raises(renderer.InputError, match="ray 207 has a zero direction"):
        shape.intersect(origins, directions)
    with pytest.raises(renderer.InputError, match="max_distance should be"):
        shape.occluded(origins, origins, limits * torch.nan)
    return counts


def test_ray_queries_copy_nothing(stand_in, tmp_path):
    run = stand_in.call(ray_queries, tmp_path)
    for name, counts in run.result.items():
        assert counts.keys() == {"reads"}
        assert copied(run, name) == 0
    assert copied(run, "across") == 0


def dipole_sums():
    import numpy as np
    import pretend_cuda
    import pytest
    import scans
    import torch
    from stand_in import mark

    import renderer
    from renderer.points import barnes_hut

    pretend_cuda.install()
    barnes_hut.BATCH, barnes_hut.CLUSTERS = 128, 32
    samples, rng, offset = scans.sphere(700), np.random.default_rng(0), np.array([4000.3, -250.7, 0.1])
    arrays = [rng.normal(0, 0.7, (200, 3)) + offset, rng.random(700), rng.random((700, 11)), np.array(0.1)]

    def ask(cloud, queries, data, features, width):
        found = [cloud.winding_number(queries), cloud.contains(queries), cloud.gradient(queries, data, width)]
        found += [cloud.dipole_sum(queries, data), cloud.interpolate(queries, features)]
        for learned in ([0], [1], [2], [3], [0, 1, 2, 3]):
            given = [t.clone().requires_grad_(k in learned) for k, t in enumerate((queries, data, features, width))]
            sums = cloud.dipole_sum(given[0], given[1] if 1 in learned else None, given[3])
            blends = cloud.interpolate(queries, given[2], given[3])
            (sums.square().sum() + blends.square().sum()).backward()
            found += [sums.detach(), blends.detach(), *(given[k].grad for k in learned)]
        nothing = cloud.dipole_sum(queries[:0], data.clone().requires_grad_())
        nothing.sum().backward()
        return [*found, nothing.detach()]

    def set_up(device):
        cloud = renderer.PointCloud(samples.points + offset, *samples[1:], device=device)
        return cloud, *(torch.tensor(array, dtype=torch.float32, device=device) for array in arrays)

    wanted = ask(*set_up("cpu"))
    ask(*(given := set_up("cuda")))
    pretend_cuda.counts.clear()
    mark("queries")
    found = ask(*given)
    mark("rest")
    counts = dict(+pretend_cuda.counts)
    on_other_card = ask(given[0], *(tensor.to("cuda:1") for tensor in given[1:]))
    for results, device in ((found, "cuda:0"), (on_other_card, "cuda:1")):
        for tensor, other in zip(results, wanted, strict=True):
            assert str(tensor.device) == device
            torch.testing.assert_close(tensor.cpu(), other, rtol=1e-3, atol=2e-4)
    given[1][3, 1] = torch.inf
    with pytest.raises(renderer.InputError, match="queries should be finite, and row 3 is not"):
        given[0].winding_number(given[1])
    return counts


def test_dipole_sums_copy_nothing_forwards_or_backwards(stand_in):
    run = stand_in.call(dipole_sums)
    assert run.result.keys() == {"reads"}
    assert copied(run, "queries") == 0


def picture_of_modules():
    import numpy as np
    import pretend_cuda
    from fields import Ball
    from stand_in import mark

    import renderer
    from renderer.integrators.staged import StagedDriver

    class OnTheHost(Ball):
        def forward(self, positions, directions):
            positions.detach().numpy()
            return super().forward(positions, directions)

    def picture(module, device, material="glass"):
        objects = [{"type": "ddf", "module": module, "material": material}, {"type": "sphere", "translate": [0, -2, 0]}]
        materials = {"glass": {"type": "glass"}, "veil": {"alpha": 0.7}}
        scene = {"objects": objects, "materials": materials, "lights": [{"type": "studio"}]}
        return renderer.render(renderer.load_scene(scene), size=(24, 24), samples=2, device=device).color

    def counted(*arguments, add_samples=StagedDriver.add_samples):
        before = pretend_cuda.counts.copy()
        mark("wave")
        add_samples(*arguments)
        mark("rest")
        counts.update(pretend_cuda.counts - before)

    pretend_cuda.install()
    wanted, counts = picture(Ball(), "cpu"), pretend_cuda.Counter()
    through_host = picture(OnTheHost(), "cuda")
    picture(Ball(), "cuda")
    StagedDriver.add_samples = counted
    pictures = picture(Ball(), "cuda"), through_host
    picture(Ball(), "cuda", "veil")  # rounding decides which rays pass, so its pixels differ from the CPU's
    return counts, [np.isclose(found, wanted, rtol=0.01, atol=1e-4).mean() for found in pictures]


def test_a_wave_of_paths_stays_on_the_card_with_its_field(stand_in):
    run = stand_in.call(picture_of_modules)
    counts, shares = run.result
    assert counts.keys() == {"reads"}
    assert copied(run, "wave") == 0
    assert min(shares) > 0.99


def reconstruction(capture, output, steps, has_cuda_torch):
    import gc

    import pretend_cuda
    from stand_in import live_bytes, mark

    import renderer
    from renderer.device.backend import select_device
    from renderer.reconstruction import training

    if has_cuda_torch:
        pretend_cuda.install()
    training.RAYS, training.PROBES, training.ROUND_STEPS, training.COARSEST = 32, 8, (steps // 3, steps // 3), 1 / 16
    rows, step = [], training.Trainer.step

    def watched(trainer, *arguments):
        is_plain = trainer.steps % (steps // 3) > 1  # the first steps of a round make its cloud and its optimiser
        pretend_cuda.counts.clear()
        mark("step" if is_plain else "rest")
        step(trainer, *arguments)
        mark("rest")
        if is_plain:
            rows.append({"round": (trainer.steps - 1) // (steps // 3), "live": live_bytes(), **+pretend_cuda.counts})

    training.Trainer.step = watched
    select_device("cuda")
    before = live_bytes()
    renderer.reconstruct(capture, output, steps=steps, device="cuda")
    gc.collect()
    return rows, live_bytes() - before


def spread_in_rounds(rows):
    rounds = [[row["live"] for row in rows if row["round"] == number] for number in range(3)]
    return max(max(sizes) - min(sizes) for sizes in rounds)


def test_memory_is_flat_over_300_steps_of_a_reconstruction(stand_in, tmp_path):
    rows, left = stand_in.call(
        reconstruction, small_capture(tmp_path, False), tmp_path / "egg.points", 300, False
    ).result
    assert spread_in_rounds(rows) == left == 0


@pytest.mark.parametrize("is_lit", [False, True])
def test_a_step_of_a_reconstruction_sends_only_its_rays(stand_in, tmp_path, is_lit):
    run = stand_in.call(reconstruction, small_capture(tmp_path, is_lit), tmp_path / "egg.points", 24, True)
    rows, left = run.result
    assert copied(run, "step") == spread_in_rounds(rows) == 0
    # Taichi begins each kernel with one thread, which works out its range.
    assert all(int(words[3]) % 32 == 0 for words in run.lines("step") if words[0] == "launch" and "range" in words[1])
    assert left < 100  # a few constants
    # An origin, a direction, a pixel and a light for each ray, and the probes.
    assert max(row["up"] for row in rows) <= 32 * 4 * (3 + 3 + 4 + 6) + 8 * 12
    assert not any("down" in row or "float64" in row for row in rows)


def field_training(model, output):
    import gc

    import pretend_cuda
    import torch
    from stand_in import live_bytes

    import renderer
    from renderer.ddf import paper
    from renderer.device.backend import select_device

    pretend_cuda.install()
    paper.BATCH, paper.EPOCH_STEPS, sizes = 64, 5, []
    select_device("cuda")
    before, options = live_bytes(), {"preset": "paper", "width": 16, "depth": 2, "steps": 40}
    renderer.train_ddf(model, output, device="cuda", progress=lambda *_: sizes.append(live_bytes()), **options)
    gc.collect()
    left, shape = live_bytes() - before, renderer.load_geometry(output)
    rays = torch.eye(3, device="cuda")
    shape.intersect(rays, -rays)
    pretend_cuda.counts.clear()
    shape.intersect(rays, -rays)
    return sizes, left, +pretend_cuda.counts


def test_training_a_field_leaks_nothing_and_its_network_answers_on_the_card(stand_in, tmp_path):
    sizes, left, counts = stand_in.call(field_training, BUNNY, tmp_path / "bunny.ddf").result
    assert max(sizes[20:]) - min(sizes[5:]) < 64 * 5 * 28  # one round's rays, whose number varies
    assert left == 0
    assert counts.keys() == {"reads"}
