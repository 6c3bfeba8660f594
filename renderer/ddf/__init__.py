"""Neural directional distance fields (Behera and Mishra 2023): training them, and the tools that examine them."""
