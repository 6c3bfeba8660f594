"""Model files: OBJ, PLY, STL and OFF, and the table of all model formats."""
