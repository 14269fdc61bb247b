"""The one error type that crosses the package's boundary."""


class InputError(ValueError):
    """A file, message, argument or setting cannot be used. The text names it and the cause."""
