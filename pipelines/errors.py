"""The one exception that means "the input is at fault"."""


class InputError(ValueError):
    """A mistake that the user can mend. The message is one line: what, where, and what to do."""
