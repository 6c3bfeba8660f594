"""Point clouds: dipole sums (generalised winding numbers) over a tree, and their narrow band near the surface."""
