# deploy/new-env.sh && docker compose --profile demo up --build --detach
# docs/deployment.md has the rest. Needs Compose 2.20 or newer.
name: tremor

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # rotates, which the default driver does not

x-confined: &confined
  <<: *service
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]

x-tremor: &tremor
  <<: *confined
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true

x-database: &database
  TREMOR_DATABASE__URL: postgresql://tremor@postgres:5432/tremor
  PGPASSWORD: ${DB_OWNER_PASSWORD:?run deploy/new-env.sh}

x-probe: &probe
  interval: 10s
  timeout: 5s
  retries: 6
  start_period: 2m

services:
  daemon:
    <<: *tremor
    environment: *database
    ports: ["127.0.0.1:${MAP_PORT:-8400}:8400"]
    volumes:
      - ${SETTINGS_DIR:?run deploy/new-env.sh}:/etc/tremor:ro
      - data:/var/lib/tremor
      - cache:/var/cache/tremor
      - demo:/demo:ro
    stop_grace_period: 1m
    depends_on:
      postgres: {condition: service_healthy}
      setup: {condition: service_completed_successfully}
      replay: {condition: service_healthy, required: false}

  # Migrates the database and lets Grafana read it, then ends.
  setup:
    <<: *tremor
    command: [db, grant, grafana]
    restart: "no"
    environment: *database
    volumes:
      - ${SETTINGS_DIR:?run deploy/new-env.sh}:/etc/tremor:ro
    healthcheck: {disable: true}
    depends_on:
      postgres: {condition: service_healthy}

  replay:
    <<: *tremor
    profiles: [demo]
    entrypoint: [sh, /replay.sh]
    command: [/demo, --host, 0.0.0.0, --port, "18000", --speed, "20"]
    volumes:
      - ./deploy/demo/replay.sh:/replay.sh:ro
      - cache:/var/cache/tremor
      - demo:/demo
    healthcheck:
      <<: *probe
      test: [CMD, python3, -c, "import socket; socket.create_connection(('127.0.0.1', 18000))"]
      start_period: 10m

  postgres:
    <<: *service
    image: postgres:18.1-bookworm
    environment:
      POSTGRES_PASSWORD: ${DB_ADMIN_PASSWORD:?run deploy/new-env.sh}
      DB_OWNER_PASSWORD: ${DB_OWNER_PASSWORD:?run deploy/new-env.sh}
      DB_READER_PASSWORD: ${DB_READER_PASSWORD:?run deploy/new-env.sh}
    ports: ["127.0.0.1:${DB_PORT:-5433}:5432"]
    volumes:
      - postgres:/var/lib/postgresql
      - ./deploy/postgres-init.sql:/docker-entrypoint-initdb.d/tremor.sql:ro
    shm_size: 256mb
    stop_grace_period: 1m
    healthcheck:
      <<: *probe
      # Over TCP, because the server that runs the first script listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --port=5432, --username=tremor]

  # Neither this nor Alertmanager waits for the daemon: they have to report that it did not start.
  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=1y
      - --storage.tsdb.retention.size=10GB
      - --web.external-url=http://localhost:${PROMETHEUS_PORT:-9090}
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    <<: *confined
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --data.retention=2160h  # longer than any repeat_interval, or that is cut short
      - --cluster.listen-address=
      - --web.external-url=http://localhost:${ALERTMANAGER_PORT:-9093}
    ports: ["127.0.0.1:${ALERTMANAGER_PORT:-9093}:9093"]
    volumes:
      - ${ALERTMANAGER_CONFIG:-./deploy/alertmanager.yml}:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/ready"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run deploy/new-env.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tremor.json
      DB_READER_PASSWORD: ${DB_READER_PASSWORD:?run deploy/new-env.sh}
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ./deploy/grafana/datasources.yml:/etc/grafana/provisioning/datasources/tremor.yml:ro
      - ./deploy/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/tremor.yml:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  alertmanager:
  cache:
  data:
  demo:
  grafana:
  postgres:
  prometheus:
