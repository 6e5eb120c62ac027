from gateway.store.registrations import strap_addresses as addresses  # noqa: F401 - TEMPORARY
from gateway.store.registrations import check_strap_unclaimed as check_unclaimed  # noqa: F401 - TEMPORARY
