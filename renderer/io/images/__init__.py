"""Textures, environment maps, pictures and films."""
