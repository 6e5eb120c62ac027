from gateway.control.insole.calibration import CalibrationStance  # noqa: F401 - TEMPORARY
from gateway.control.insole.calibration import InsoleTrainingJob  # noqa: F401 - TEMPORARY
from gateway.control.insole.calibration import train  # noqa: F401 - TEMPORARY
from gateway.control.insole.device import CrossCheck  # noqa: F401 - TEMPORARY
from gateway.control.insole.model import Gains  # noqa: F401 - TEMPORARY
from gateway.control.insole.model import WearerModel  # noqa: F401 - TEMPORARY
