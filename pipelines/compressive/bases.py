from pipelines.compressive.supports import BASES  # noqa: F401 - TEMPORARY
from pipelines.compressive.supports import atoms_of  # noqa: F401 - TEMPORARY
