"""`render bench`: a scene's meshes under their BVH against the same meshes as distance fields."""
