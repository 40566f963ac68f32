"""The bus on Apache Kafka."""

from heartwire.stream.kafka.bus import KafkaBus
from heartwire.stream.kafka.publisher import KafkaPublisher

__all__ = ["KafkaBus", "KafkaPublisher"]
