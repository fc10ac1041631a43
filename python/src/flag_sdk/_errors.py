"""Errors like those that the native module raises."""

from ._native import Error


def new_error(kind: str, message: str) -> Error:
    """An error of that kind."""
    error = Error(message)
    error.kind = kind
    return error


def config_error(argument: str, constructor: str, why: str) -> Error:
    """An error in the words that the native module has for a wrong setting."""
    return new_error("config", f"`{argument}` of {constructor}: {why}")
