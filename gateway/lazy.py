"""Libraries that load when they are first used, since each takes several MB and many gateways never
use them. A module that names their classes in annotations must postpone those, by `__future__`.
"""

from typing import TYPE_CHECKING

from pipelines.lazy import LazyModule

__all__ = ["httpx", "x509"]

if TYPE_CHECKING:
    import httpx
    from cryptography import x509
else:
    httpx, x509 = LazyModule("httpx"), LazyModule("cryptography.x509")
