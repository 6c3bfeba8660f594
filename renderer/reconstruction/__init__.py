"""Refining a point cloud against photographs (Chen et al. 2024). It is the second half of `renderer.points`."""
