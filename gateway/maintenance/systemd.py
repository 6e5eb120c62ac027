from gateway.maintenance.process import notify_systemd as notify  # noqa: F401 - TEMPORARY
