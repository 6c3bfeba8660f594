"""How the renderer tells its user about trouble: one exception for bad input, and notices for the rest."""

import logging


class InputError(ValueError):
    """Something the user gave cannot be used. The message is one line that names the file and the cause."""


def notice(message: str) -> None:
    """Report something that the user should know but that does not stop the work."""
    logging.getLogger("renderer").warning(message)
