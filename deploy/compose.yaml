# This starts Kafka, two workers, a simulated plant, Prometheus, Alertmanager and Grafana.
#   mkdir -m 700 deploy/secrets && openssl rand -hex 32 > deploy/secrets/read_token && chmod 644 deploy/secrets/read_token
#   GRAFANA_PASSWORD=... docker compose -f deploy/compose.yaml up --build
name: condition-monitor

x-monitor: &monitor
  build: ..
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  volumes: ["../simulators/demo.toml:/models/pump.toml:ro"]
  environment: &settings
    MONITOR_KAFKA: kafka:9092
    MONITOR_MODEL: /models/pump.toml
  depends_on:
    kafka: {condition: service_healthy}

x-worker: &worker
  <<: *monitor
  command: [serve]
  restart: unless-stopped
  secrets: [read_token]
  environment:
    <<: *settings
    MONITOR_READ_TOKEN_FILE: /run/secrets/read_token

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:9092", --list]
      interval: 10s
      retries: 12

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:8000:8000"]

  worker-2:
    <<: *worker

  simulator:
    <<: *monitor
    entrypoint: [sh, -c]
    # An hour of the plant passes in a second. Its clock follows the real one, so each start goes on from the last.
    command:
      - >-
        monitor simulate --model /models/pump.toml --units 40 --every 8 --interleave
        --start $$(($$(date +%s) - 1790000000)) | monitor publish - --speed 1
    healthcheck: {disable: true}

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes: ["./prometheus:/etc/prometheus:ro"]
    secrets: [read_token]
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    volumes: ["./alertmanager:/etc/alertmanager:ro"]
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for Grafana's admin}
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  kafka:

secrets:
  # Compose mounts this file with its own permissions, and the containers' users have to read it.
  read_token: {file: ./secrets/read_token}
