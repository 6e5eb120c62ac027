from gateway.views.reconstruction import FieldReconstructor  # noqa: F401 - TEMPORARY
from gateway.store.registrations import registration  # noqa: F401 - TEMPORARY
