"""Scenes on the device: buffers, the BVH, the path tracer and its film."""
