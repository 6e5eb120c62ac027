from gateway.views.devices import DEVICES  # noqa: F401 - TEMPORARY
from gateway.views.strides import EVENTS  # noqa: F401 - TEMPORARY
from gateway.views.strides import ROUTINE_EVENTS  # noqa: F401 - TEMPORARY
from gateway.views.strides import STRIDES  # noqa: F401 - TEMPORARY
from gateway.store.selects import STRIDE_TIME  # noqa: F401 - TEMPORARY
from gateway.views.tokens import TOKENS  # noqa: F401 - TEMPORARY
from gateway.views.commands import command_listing as commands  # noqa: F401 - TEMPORARY
from gateway.views.strides import events_of  # noqa: F401 - TEMPORARY
from gateway.views.commands import plan_listing as plans  # noqa: F401 - TEMPORARY
from gateway.store.selects import same  # noqa: F401 - TEMPORARY
from gateway.store.selects import started_between as struck_between  # noqa: F401 - TEMPORARY
