from gateway.store.files import PRIVATE  # noqa: F401 - TEMPORARY
from gateway.store.files import locked as held  # noqa: F401 - TEMPORARY
from gateway.store.files import replacing  # noqa: F401 - TEMPORARY
