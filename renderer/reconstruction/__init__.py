"""Refining a point cloud against photographs, by differentiable volume rendering (Chen et al. 2024).

It builds on `renderer.points`.
"""
