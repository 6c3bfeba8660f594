"""Point clouds: sums over a tree of dipoles, and the band that holds their values near the surface."""
