from gateway.control.registration import DeviceId  # noqa: F401 - TEMPORARY
from gateway.control.registration import Phase  # noqa: F401 - TEMPORARY
from gateway.control.registration import Scale  # noqa: F401 - TEMPORARY
from gateway.control.insole.device import Device  # noqa: F401 - TEMPORARY
from gateway.control.insole.device import RateHz  # noqa: F401 - TEMPORARY
from gateway.control.insole.device import Settings  # noqa: F401 - TEMPORARY
from gateway.control.insole.device import readings_of  # noqa: F401 - TEMPORARY
