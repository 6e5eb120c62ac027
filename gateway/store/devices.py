from gateway.views.devices import DeviceView  # noqa: F401 - TEMPORARY
from gateway.views.devices import FaultView  # noqa: F401 - TEMPORARY
from gateway.views.devices import InsoleView  # noqa: F401 - TEMPORARY
from gateway.views.devices import LoadChangeView  # noqa: F401 - TEMPORARY
from gateway.views.devices import MotionView  # noqa: F401 - TEMPORARY
from gateway.views.devices import device_view  # noqa: F401 - TEMPORARY
