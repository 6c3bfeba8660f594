"""The bounding volume hierarchy: `split` grows a binary tree, `collapse` packs it four-wide, `traverse` walks it."""
