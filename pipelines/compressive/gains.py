from pipelines.compressive.matrices import Gains  # noqa: F401 - TEMPORARY
from pipelines.compressive.matrices import KnownWindow as Probe  # noqa: F401 - TEMPORARY
from pipelines.compressive.matrices import fit_gains  # noqa: F401 - TEMPORARY
