"""Point clouds as solids: normals and areas, winding numbers and dipole sums, and the surface that they define."""
