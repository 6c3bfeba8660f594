"""USD and USDZ. The library runs in a process of its own, and only the modules of `stage` import it."""
