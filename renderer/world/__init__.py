"""A scene prepared and packed into buffers: its BVH, lights and materials; ray queries."""
