"""Files in and out, as numpy: a folder for each kind. Knows no Taichi."""
