from gateway.views.commands import CommandView  # noqa: F401 - TEMPORARY
from gateway.views.strides import EventView  # noqa: F401 - TEMPORARY
from gateway.views.reconstruction import FieldView  # noqa: F401 - TEMPORARY
from gateway.views.commands import PlanView  # noqa: F401 - TEMPORARY
from gateway.views.strides import StrideView  # noqa: F401 - TEMPORARY
from gateway.views.tokens import TokenView  # noqa: F401 - TEMPORARY
from gateway.views.commands import command_view  # noqa: F401 - TEMPORARY
from gateway.views.strides import event_view  # noqa: F401 - TEMPORARY
from gateway.views.commands import plan_view  # noqa: F401 - TEMPORARY
from gateway.views.strides import stride_view  # noqa: F401 - TEMPORARY
from gateway.store.rows import unpack_scope as terms_of  # noqa: F401 - TEMPORARY
from gateway.views.tokens import token_view  # noqa: F401 - TEMPORARY
from gateway.store.rows import utc  # noqa: F401 - TEMPORARY
from gateway.store.rows import utc_or_none  # noqa: F401 - TEMPORARY
