"""From an object's description to its parts."""
