"""How the renderer tells its user about trouble: one exception for bad input, and notices for the rest."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def saying_once(said: set[str]) -> Iterator[None]:
    """Drops the notices that are in `said`, and at its end adds the others."""
    logger, heard = logging.getLogger("renderer"), set()

    def is_new(record: logging.LogRecord) -> bool:
        heard.add(message := record.getMessage())
        return message not in said

    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)
        said |= heard


def require(package: str, purpose: str, extra: str) -> None:
    """Fail with the command that installs an extra, unless its package is there. Does not import it."""
    if find_spec(package) is None:
        raise InputError(f'{purpose} needs {package}: in the Fieldtrace folder, run pip install ".[{extra}]"')
