"""The figures served at /metrics. None has a stream id in it, so they need no token."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from heartwire.detectors.intake.delivery import REASONS

_LATENCY_BUCKETS_S = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    """One service's metrics, in a registry of their own so that services can share a process."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"heartwire_{name}", text, labels, registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"heartwire_{name}", text, labels, registry=registry)

        self.ready = gauge("ready", "1 if /readyz would answer 200")
        self.heartbeat_age_s = gauge(
            "heartbeat_age_seconds", "The age of the newest heartbeat that came back", "partition"
        )
        self.streams = gauge("streams", "Streams in memory")
        self.partitions = gauge("partitions", "Input partitions that this worker owns")
        self.lag_s = gauge("lag_seconds", "How long the input now being analysed had waited")
        self.waiting = gauge("waiting", "Records of uploads that a worker has set aside")
        self.waiting_s = gauge("waiting_seconds", "The longest wait of one that is no backlog")
        self.latency_s = Histogram(
            "heartwire_latency_seconds",
            "From the arrival of a batch's oldest message until the batch's events were stored",
            buckets=_LATENCY_BUCKETS_S,
            registry=registry,
        )
        self.messages = counter("messages", "Messages analysed")
        self.rejected = counter("rejected", "Messages rejected")
        self.left_out = counter("left_out", "Samples or intervals taken and not analysed", "reason")
        for reason in REASONS:
            self.left_out.labels(reason)
        self.events = counter("events", "Events decided", "type")
        self.alerts = counter("alerts", "Alerts raised", "kind", "priority")
        self.late_alerts = counter("late_alerts", "Alerts marked as late")
        self.checkpoints = counter("checkpoints", "Checkpoints written")
        self.lost_states = counter("lost_states", "Streams that had to start afresh")
        self.stage_faults = counter("stage_faults", "Stages switched off or restarted", "label")
        self.expired = counter("expired", "Input records that Kafka deleted before they were read")
        self.disk_full = gauge("disk_full", "1 while the journal cannot be written")
        self.history_problem = gauge("history_problem", "1 while history is giving way")
        self.history_dropped = counter("history_dropped", "Messages and events that found no room")
        self.subscribers = gauge("subscribers", "Open subscriptions")
        self.slow_subscribers = counter("slow_subscribers", "Subscribers dropped as too slow")
        self.refused = counter("refused", "Requests refused before a websocket opened", "status")
