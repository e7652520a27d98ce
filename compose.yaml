# A whole stack on one machine, for trying things out. Its ports are open to this machine alone.
name: rooftrace

x-s3-keys: &s3-keys
  AWS_ACCESS_KEY_ID: rooftrace
  AWS_SECRET_ACCESS_KEY: rooftrace-local

services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://localhost:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1

  s3:
    image: chrislusf/seaweedfs:4.48
    command: >-
      mini -dir=/data -bucket=rooftrace -s3.port=8333
      -master.telemetry=false -webdav=false -admin.ui=false
    ports: ["127.0.0.1:8333:8333"]
    environment: *s3-keys

  worker:
    build: .
    depends_on: [kafka, s3]
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 35s
    ports: ["127.0.0.1:9464:9464"]
    environment:
      <<: *s3-keys
      AWS_ENDPOINT_URL: http://s3:8333
      AWS_REGION: us-east-1
      ROOFTRACE_KAFKA_BOOTSTRAP: kafka:19092
      ROOFTRACE_CREATE_TOPICS: "true"
      ROOFTRACE_OUTPUT_URL: s3://rooftrace/footprints

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./compose/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./helm/rooftrace/files/alerts.yaml:/etc/prometheus/alerts.yaml:ro

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rooftrace.json
    volumes:
      - ./compose/grafana-datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./helm/rooftrace/files/dashboard.json:/etc/grafana/dashboards/rooftrace.json:ro
