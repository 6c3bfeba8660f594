"""Grids of voxels, and the slices of prints."""
