from gateway.views.patient_data import patient_events as events  # noqa: F401 - TEMPORARY
from gateway.views.patient_data import patient_strides as strides  # noqa: F401 - TEMPORARY
