"""Directional distance fields (DDFs): the `fast` preset's march, MLP and surface, and hits that torch has found."""
