"""Parts of SciPy that load when they are first used, since each takes several MB and most gateways
never use them. Each name stands for its module, also to a type checker.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = ["LazyModule", "linalg", "special"]


class LazyModule(ModuleType):
    """Unlike importlib's LazyLoader in Python 3.11, it is safe to share among threads."""

    def __getattr__(self, name: str) -> object:
        return getattr(import_module(self.__name__), name)


if TYPE_CHECKING:
    from scipy import linalg, special
else:
    linalg, special = LazyModule("scipy.linalg"), LazyModule("scipy.special")
