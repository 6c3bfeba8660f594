"""The scenes of other programs, where they serve as objects in ours."""
