"""Why the gateway refuses a request that is well formed. Each message is one line for a person."""

from pipelines.errors import InputError


class NotFoundError(InputError):
    """There is no such thing."""


class ConflictError(InputError):
    """It cannot be done in the present state."""


class UnavailableError(RuntimeError):
    """Nothing was stored, and the same request may work later."""


class TooFastError(RuntimeError):
    """The sender is past its rate. The same request will work once it has waited."""

    wait_s = 1
