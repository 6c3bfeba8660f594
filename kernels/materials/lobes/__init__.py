"""The pieces of the layered material and of glass that only some scenes compile: one to a file, and to a `Code`."""
