"""From the camera to the film: the stages of a path, and the kernels that run them."""
