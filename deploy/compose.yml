# The whole stack on one machine, fed one simulated morning of the sample corridor through Kafka:
#
#   docker compose --file deploy/compose.yml up --build
#
# Every port is published on loopback only, and nothing asks for a password.
name: headwayd

x-headwayd: &headwayd
  build: { context: .., dockerfile: deploy/Dockerfile }
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]
  depends_on:
    kafka: { condition: service_healthy }

services:
  kafka:
    image: apache/kafka:4.4.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 10s
      retries: 12

  # Its state is as short-lived as the broker's records. A real deployment keeps both on volumes.
  headwayd:
    <<: *headwayd
    command:
      - run
      - --config=/sample/config/sample.toml
      - --positions=kafka://kafka:9092/positions
      - --taps=kafka://kafka:9092/taps
      - --state=/tmp/state
      - --allow-unauthenticated
    volumes: &sample
      - ../config:/sample/config:ro
      - ../tests/data/sumo-corridor:/sample/tests/data/sumo-corridor:ro
    ports: ["127.0.0.1:9464:9464", "127.0.0.1:50051:50051"]

  buses:
    <<: *headwayd
    command:
      - simulate
      - --config=/sample/config/sample.toml
      - --kafka-positions=kafka://kafka:9092/positions
      - --kafka-taps=kafka://kafka:9092/taps
      - --speed=10
    volumes: *sample

  prometheus:
    image: prom/prometheus:v2.53.0
    volumes: ["./prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    image: prom/alertmanager:v0.27.0
    volumes: ["./prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro"]
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/headwayd.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/headwayd.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/headwayd.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/headwayd.json:ro
    ports: ["127.0.0.1:3000:3000"]
