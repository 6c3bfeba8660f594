"""Files in and out, as numpy. Knows no Taichi."""
