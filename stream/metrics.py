"""The figures served at /metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge


class Metrics:
    """One service's metrics, in a registry of their own so that services can share a process."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.streams = Gauge("heartwire_streams", "Streams being analysed", registry=registry)
        self.messages = Counter("heartwire_messages", "Messages analysed", registry=registry)
        self.rejected = Counter("heartwire_rejected", "Messages rejected", registry=registry)
        self.events = Counter("heartwire_events", "Events decided", ["type"], registry=registry)
        self.subscribers = Gauge("heartwire_subscribers", "Open subscriptions", registry=registry)
