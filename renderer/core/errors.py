"""How the renderer tells its user about trouble: one exception for bad input, and notices for the rest."""

import logging
from importlib.util import find_spec


class InputError(ValueError):
    """Something the user gave cannot be used. The message is one line that names the file and the cause."""


class DeviceError(InputError):
    """A device cannot do a job that another might: it is too small, or its driver has failed."""

    def __init__(self, hardware: object, cause: str, is_shortage: bool = False) -> None:
        super().__init__(hardware, cause, is_shortage)
        self.hardware, self.cause, self.is_shortage = hardware, cause, is_shortage

    def __str__(self) -> str:
        return f"device {self.hardware}: {self.cause}"


def notice(message: str) -> None:
    """Report something that the user should know but that does not stop the work."""
    logging.getLogger("renderer").warning(message)


def require(package: str, purpose: str, extra: str) -> None:
    """Fail with the command that installs an extra, unless its package is there. Does not import it."""
    if find_spec(package) is None:
        raise InputError(f'{purpose} needs {package}: in the Fieldtrace folder, run pip install ".[{extra}]"')
