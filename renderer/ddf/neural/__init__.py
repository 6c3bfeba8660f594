"""Training and packing the `neural` preset, after Weier et al. (2024) and Fujieda et al. (2025)."""
