"""Model files: OBJ, PLY, STL and OFF."""
