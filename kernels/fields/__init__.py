"""Directional distance fields: the `fast` preset's march, network and surface, and hits that torch has found."""
