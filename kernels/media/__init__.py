"""Participating media: what is in them, and how rays are tracked through them."""
