"""What all packages share: meshes, materials, clouds and grids as plain data; errors, limits and timing."""
