"""`render radiosity bake` and `growth`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from renderer.cli.options import DeviceName, Output, Settings, overrides_from
from renderer.cli.terminal import progress_bar, say
from renderer.io.files import recording_reads, stem_of, user_path
from renderer.io.formats import FIGURE_SUFFIXES
from renderer.io.writing import check_distinct, check_export

if TYPE_CHECKING:
    from renderer.scene.loading import LoadedScene
    from renderer.world.building import DeviceWorld


def _built(input: Path, output: Path, settings: list[str] | None, device: str) -> tuple["LoadedScene", "DeviceWorld"]:
    from renderer.scene.loading import read_scene
    from renderer.world.preparation import represented

    with recording_reads() as inputs:
        scene = read_scene(input, overrides_from(settings, None, {}))
    check_distinct([output], inputs)
    from renderer.device.backend import select_device
    from renderer.world.building import world_on

    running, scene = select_device(device), replace(scene, contents=represented(scene.contents))
    return scene, world_on(running, scene.contents)


def bake(
    input: Path,
    /,
    *,
    output: Output = None,
    solution: Path | None = None,
    set: Settings = None,
    device: DeviceName = "auto",
) -> None:
    """Solve a scene's radiosity, and write it as a mesh with unlit vertex colours that any glTF viewer shows.

    Parameters
    ----------
    input
        A scene, or a model.
    output
        A .glb file. By default the input's name with _baked.glb, in the current folder.
    solution
        A .radiosity file to reuse, to adapt if something has moved, and to save to.
    set
        Change a value of the scene, such as integrator.cells=6000. May be repeated.
    device
        Where to solve.
    """
    from renderer.integrators.frame import soften
    from renderer.integrators.interface import checked_solution
    from renderer.io.gltf.writing import write_unlit

    check_export(output := user_path(output or f"{stem_of(input)}_baked.glb"), (".glb",))
    file = checked_solution(solution, "radiosity")
    with progress_bar("rounds of baking") as report:
        scene, world = _built(input, output, set, device)
        from renderer.radiosity import baking, lighting
        from renderer.radiosity.sampler import Sampler
        from renderer.world.preparation import triangles_of

        contents, image = scene.contents, scene.description.image
        lit = lighting.lighting_of(scene.name, contents, world, scene.description.integrator, file)
        meshes = [
            (p - world.origin, faces, error)
            for p, faces, error in (triangles_of(world.device, part) for part in contents.parts)
        ]
        baked = baking.bake(
            Sampler(world, contents.parts, 0),
            lighting.basis_of(lit.stored),
            lit.basis,
            meshes,
            2**image.exposure,
            report,
        )
        write_unlit(
            output,
            world.origin,
            baked.positions,
            baked.faces,
            soften(baked.colors) if image.tonemap == "soft" else baked.colors,
        )
    cut_short = "" if lit.is_whole else ", with the light as it was at Ctrl-C"
    say(f"{output}: {len(baked.faces):,} triangles, {output.stat().st_size / 1e6:.1f} MB{cut_short}", sys.stdout)


def growth(input: Path, /, *, output: Output = None, set: Settings = None, device: DeviceName = "auto") -> None:
    """Solve a scene's radiosity afresh, and draw both networks at four stages as its camera sees them.

    Parameters
    ----------
    input
        A scene, or a model.
    output
        A {figure suffix} file. By default the input's name with .growth.png, in the current folder.
    set
        Change a value of the scene. May be repeated.
    device
        Where to solve.
    """
    from renderer.io.exports import write_figure
    from renderer.scene.framing import pose_camera

    check_export(output := user_path(output or f"{stem_of(input)}.growth.png"), FIGURE_SUFFIXES)
    with progress_bar("steps"):
        scene, world = _built(input, output, set, device)
        from renderer.radiosity import lighting
        from renderer.radiosity.figures import Snapshot, growth_figure

        description, contents = scene.description, scene.contents
        snapshots: list[Snapshot] = []
        lighting.check_solvable(scene.name, contents, world)
        lighting.solve(
            scene.name,
            contents,
            world,
            (description.integrator.cells, 16),
            watch=lambda now: snapshots.append(Snapshot.of(now)),
        )
        if not snapshots:
            raise KeyboardInterrupt
        aspect = description.image.width / description.image.height
        pose = pose_camera(description.camera, contents.parts, aspect)
        moved = replace(pose, position=pose.position - world.origin)
        write_figure(output, growth_figure(snapshots, moved, aspect, description.camera.type == "orthographic"))
    say(str(output), sys.stdout)
