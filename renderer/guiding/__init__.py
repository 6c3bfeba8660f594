"""Path guiding: the guide's buffers on a device, and the tree that divides space among its cells."""
