"""Radiosity with growing cell structures: the networks, their Gaussian basis, and the rays that feed them."""
