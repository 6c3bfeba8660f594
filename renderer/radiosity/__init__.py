"""Radiosity with incremental supervised growing cell structures (ISGCS), after Bohn's dissertation.

Two self-organising networks take the place of a mesh of patches and its form factors. The shading network carries a
radial basis over the surfaces, and the kernel network clusters the rays between them. "Kernel" there is that of the
radiosity integral equation.
"""
