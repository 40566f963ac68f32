# A whole system on one machine. From the top of the checkout:
#   export HEARTWIRE_TOKEN=$(openssl rand -hex 32)
#   docker compose -f deploy/compose.yaml up --build
# The dashboard is then at http://127.0.0.1:8765/#token=$HEARTWIRE_TOKEN

x-heartwire: &heartwire
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  environment: &one-broker
    HEARTWIRE_KAFKA_REPLICAS: "1"
  # Longer than a worker takes at most to save its streams and leave the group.
  stop_grace_period: 60s
  depends_on:
    kafka:
      condition: service_healthy

# The web node shows as unhealthy whenever alerts cannot reach it. Compose restarts nothing for that.
x-ready: &ready
  test:
    - CMD
    - python
    - -c
    - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8765/readyz")
  interval: 10s
  timeout: 5s
  start_period: 60s

services:
  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 15s
      timeout: 15s
      retries: 8

  worker:
    <<: *heartwire
    command: [serve, "--kafka=kafka:9092", --role=worker, --host=0.0.0.0, --port=8765]
    healthcheck: *ready
    deploy:
      replicas: 2

  web:
    <<: *heartwire
    command: [serve, "--kafka=kafka:9092", --role=web, --host=0.0.0.0, --data-dir=/data]
    healthcheck: *ready
    environment:
      <<: *one-broker
      HEARTWIRE_WEB_TOKENS: >-
        [{"name": "operator", "rights": ["publish", "subscribe", "review"],
        "secret": "${HEARTWIRE_TOKEN:?set it to the output of openssl rand -hex 32}"}]
    ports: ["127.0.0.1:8765:8765"]
    volumes: ["web:/data"]

  # Downloads its three records from PhysioNet when it starts.
  replay:
    <<: *heartwire
    command: [replay, mitdb/100, mitdb/208, mitdb/232, --loop, "--kafka=kafka:9092"]

volumes:
  kafka: {}
  web: {}
