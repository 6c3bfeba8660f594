"""What the host works out for materials: the lobes that each needs, tables of albedos, and sets of coordinates."""
