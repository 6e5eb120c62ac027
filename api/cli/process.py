from api.cli.serve import allow_many_files  # noqa: F401 - TEMPORARY
from api.cli.serve import start_log  # noqa: F401 - TEMPORARY
