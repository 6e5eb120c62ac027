from pipelines.compressive.tones import ToneReport  # noqa: F401 - TEMPORARY
from pipelines.compressive.tones import ToneSearch  # noqa: F401 - TEMPORARY
