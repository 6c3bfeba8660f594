"""Working on scans as data: thinning, cleaning, aligning, decimating, comparing, and stores for the largest."""
