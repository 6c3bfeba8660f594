"""Scenes: their validated description, and the shapes and materials that it leads to. Knows no Taichi."""
