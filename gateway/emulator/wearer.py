from gateway.emulator.runner import ShoeRunner  # noqa: F401 - TEMPORARY
from gateway.emulator.runner import Step  # noqa: F401 - TEMPORARY
