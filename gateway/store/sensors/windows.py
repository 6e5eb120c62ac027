from gateway.views.windows import ALL  # noqa: F401 - TEMPORARY
from gateway.store.rows import WindowResult as Result  # noqa: F401 - TEMPORARY
from gateway.store.rows import unpack_result  # noqa: F401 - TEMPORARY
