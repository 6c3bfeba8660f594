"""The live viewer: one core, and the front ends that show it in a window or in a browser."""
