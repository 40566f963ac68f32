"""Run one Apache Kafka node on loopback, with only Java 17 and Maven."""

import argparse
import signal
import sys
import tempfile
from pathlib import Path

from heartwire.stream.kafka.local_broker import KAFKA_VERSION, LaunchError, last_lines, run_broker


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m deploy.kafka", description=__doc__)
    parser.add_argument("--port", type=int, default=9092, help="default: %(default)s")
    parser.add_argument("--data-dir", type=Path, help="keep topics here (default: discard them)")
    arguments = parser.parse_args()

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            tempfile.TemporaryDirectory(prefix="heartwire-kafka-") as scratch,
            run_broker(arguments.data_dir or Path(scratch), arguments.port) as broker,
        ):
            print(f"Kafka {KAFKA_VERSION} is ready on {broker.hosts}. Ctrl-C stops it.", flush=True)
            broker.process.wait()
            raise LaunchError(f"Kafka stopped:\n{last_lines(broker.log_path.read_text())}")
    except LaunchError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
