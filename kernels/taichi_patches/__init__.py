"""All that patches Taichi 1.7.4 or reaches into its internals. This is why its version is pinned."""
