"""What the gateway counts for Prometheus. No label names a device or a person."""

from prometheus_client import CollectorRegistry, Counter, Histogram

_DELAYS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class Metrics:
    """One gateway's counters, in a registry of their own."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.committed = Counter(
            "solebase_messages_committed", "Messages from devices.", registry=registry
        )
        self.refused = Counter(
            "solebase_messages_refused",
            "Messages that were not acknowledged, and will be sent again.",
            ["reason"],
            registry=registry,
        )
        self.delay = Histogram(
            "solebase_commit_delay_seconds",
            "For each commit, the longest that one of its messages had waited.",
            buckets=_DELAYS_S,
            registry=registry,
        )
        self.requests = Counter(
            "solebase_http_requests", "Answers over HTTP.", ["status"], registry=registry
        )
        for reason in ("rate", "backlog", "store"):
            self.refused.labels(reason)
