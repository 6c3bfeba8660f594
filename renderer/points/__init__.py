"""Point clouds as solids: normals and areas, dipole sums, and the surface that they define."""
