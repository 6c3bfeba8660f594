"""Neural directional distance fields (DDFs; Behera and Mishra 2023): training them, and tools that examine them.

A DDF maps a ray to the distance of its first hit. A signed distance field (SDF) maps only a point, to the distance of
the closest surface.
"""
