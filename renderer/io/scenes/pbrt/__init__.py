"""Scenes of pbrt-v4 (Pharr, Jakob and Humphreys 2023), and of pbrt-v3. docs/pbrt.md says what becomes of them."""
