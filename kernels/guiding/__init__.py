"""Path guiding: what each region of a scene has learned of its light, how paths use that, and how it is learned."""
