"""The bus on Apache Kafka."""

from stream.kafka.bus import KafkaBus
from stream.kafka.publisher import KafkaPublisher

__all__ = ["KafkaBus", "KafkaPublisher"]
