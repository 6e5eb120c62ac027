from gateway.clinic.device_rules import SwapFinder  # noqa: F401 - TEMPORARY
