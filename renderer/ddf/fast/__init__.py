"""Training the `fast` preset: a sparse grid of signed distances, and a small MLP for the cells that it fits poorly."""
