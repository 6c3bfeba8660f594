"""The bounding volume hierarchy (BVH).

`split` grows a binary tree, `collapse` packs it into wide nodes, and `traverse` finds what a ray hits in it.
"""
