from gateway.store.examples import Example  # noqa: F401 - TEMPORARY
from gateway.store.examples import add  # noqa: F401 - TEMPORARY
from gateway.store.examples import drop  # noqa: F401 - TEMPORARY
from gateway.store.examples import of  # noqa: F401 - TEMPORARY
