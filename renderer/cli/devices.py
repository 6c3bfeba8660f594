"""`render devices`."""

from renderer.tracing import hardware


def devices() -> None:
    """List the devices that this machine can render on."""
    chosen = hardware.candidates("auto")[0]
    for backend in hardware.BACKENDS:
        for found in hardware.find(backend):
            remark = "  <- auto" if found == chosen else "  (software: auto never takes it)" * found.software
            print(f"{backend:8}{found.name}{remark}")
        if not hardware.find(backend):
            print(f"{backend:8}not available")
