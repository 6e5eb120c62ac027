"""The exception for bad input."""


class InputError(ValueError):
    """A mistake that the user can correct. The message is one line: what, where and what to do."""
