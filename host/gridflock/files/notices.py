"""Warnings about a file that is read all the same. Unless logging is set up, they go to stderr."""

import logging


def warn(source: object, cause: str) -> None:
    logging.getLogger(__name__).warning("warning: %s: %s", source, cause)
