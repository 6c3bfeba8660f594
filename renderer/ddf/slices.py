"""Pictures of a field's values on a plane through it."""

import numpy as np
from matplotlib.figure import Figure

from renderer.core.timing import Progress
from renderer.ddf.meshing import closest_points
from renderer.world.ray_caster import RayCaster

PANELS = (135, 90, 45, 180, None, 0, 225, 270, 315)
"""The rays' direction in each panel of the 3 x 3 grid, in degrees. The middle one shows the unsigned distance."""


def draw_slices(field: RayCaster, axis: str, at: float, pixels: int, progress: Progress) -> Figure:
    """The plane is across `axis`, at the share `at` of the field's extent along it."""
    across, up, normal = {"x": (2, 1, 0), "y": (0, 2, 1), "z": (0, 1, 2)}[axis]
    center, half = field.bounds.mean(axis=0), 0.6 * np.ptp(field.bounds, axis=0)[[across, up]].max()
    center[normal] = np.interp(at, (0, 1), field.bounds[:, normal])
    x, y = np.meshgrid(*[((np.arange(pixels) + 0.5) / pixels * 2 - 1) * half] * 2)
    plane = np.eye(3)[[across, up]]
    points = center + np.column_stack([x.ravel(), y.ravel()]) @ plane
    extent = (center[across] - half, center[across] + half, center[up] - half, center[up] + half)

    level = round(center[normal] / half, 6) * half + 0
    figure = Figure(figsize=(10, 9.4), layout="constrained")
    figure.suptitle(f"Distance to the surface at {axis} = {level:.4g}; white where a ray hits nothing")
    grid = figure.subplots(3, 3, sharex=True, sharey=True)
    for done, (panel, angle) in enumerate(zip(grid.flat, PANELS, strict=True)):
        progress(done, len(PANELS))
        if angle is None:
            distances = closest_points(field, points, np.inf, count=96).distances
        else:
            direction = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))]) @ plane
            distances = field.intersect(points, np.tile(direction, (len(points), 1)))[0]
        scale = 4 if angle is None else 1
        shown = np.ma.masked_invalid(scale * distances.reshape(pixels, pixels))
        image = panel.imshow(shown, origin="lower", extent=extent, vmin=0, vmax=1.2 * half)
        panel.set_title("any direction, times 4" if angle is None else f"towards {angle}\N{DEGREE SIGN}", fontsize=10)
    figure.supxlabel("xyz"[across])
    figure.supylabel("xyz"[up])
    figure.colorbar(image, ax=grid, shrink=0.6)
    return figure
