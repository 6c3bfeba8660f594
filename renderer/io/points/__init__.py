"""Point clouds and scans, in and out, and the store."""
