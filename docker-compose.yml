# Temporal on Postgres, its web UI, and a Perdure worker. See docs/docker.md.
name: perdure

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: temporal
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-temporal}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that initializes a new volume answers on its socket and then stops.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=temporal]
      interval: 2s
      retries: 60

  # Creates or migrates Temporal's two databases, at every start.
  temporal-schema:
    image: temporalio/admin-tools:1.31.2
    depends_on:
      postgres: { condition: service_healthy }
    environment:
      SQL_PASSWORD: ${POSTGRES_PASSWORD:-temporal}
    entrypoint: [/bin/sh, -euc]
    command:
      - |
        sql() { temporal-sql-tool --plugin postgres12 --ep postgres -p 5432 -u temporal "$$@"; }
        migrate() {
          sql --db "$$1" create
          sql --db "$$1" setup-schema -v 0.0
          sql --db "$$1" update-schema -d "/etc/temporal/schema/postgresql/v12/$$2/versioned"
        }
        migrate temporal temporal
        migrate temporal_visibility visibility

  temporal:
    image: temporalio/server:1.31.2
    restart: unless-stopped
    depends_on:
      temporal-schema: { condition: service_completed_successfully }
    environment:
      DB: postgres12
      DB_PORT: 5432
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: temporal
      POSTGRES_PWD: ${POSTGRES_PASSWORD:-temporal}
      BIND_ON_IP: 0.0.0.0
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/dynamic.yaml
    configs:
      - { source: temporal-dynamic, target: /etc/temporal/dynamic.yaml }
    ports:
      - 127.0.0.1:7233:7233
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "7233"]
      interval: 2s
      retries: 60

  # Ends once the namespace exists. The server's port opens a little before it can answer.
  temporal-namespace:
    image: temporalio/admin-tools:1.31.2
    depends_on:
      temporal: { condition: service_healthy }
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    entrypoint: [/bin/sh, -euc]
    command:
      - |
        for _ in $$(seq 60); do
          temporal operator namespace describe --namespace default >/dev/null && exit 0
          temporal operator namespace create --namespace default --retention 168h || sleep 2
        done
        exit 1

  temporal-ui:
    image: temporalio/ui:2.53.0
    restart: unless-stopped
    depends_on:
      temporal: { condition: service_healthy }
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    ports:
      - 127.0.0.1:8233:8080

  worker:
    build: .
    command: [worker, "${AGENTS_FILE:-examples/support/agent.ts}"]
    restart: unless-stopped
    # Reaps what MCP servers leave behind, and passes signals on.
    init: true
    # Longer than the 30 seconds that the worker has to finish the work under way.
    stop_grace_period: 45s
    depends_on:
      temporal-namespace: { condition: service_completed_successfully }
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      # With no value, each is passed on only if it is set in the shell or in .env.
      PERDURE_MODEL:
      OPENAI_API_KEY:
      OPENAI_BASE_URL:
      ANTHROPIC_API_KEY:
      ANTHROPIC_BASE_URL:
    volumes:
      - store:/data

configs:
  temporal-dynamic:
    # The default of 20 polls a second adds about 30 ms to every step.
    content: |
      history.transferProcessorMaxPollRPS:
        - value: 1000

volumes:
  postgres:
  store:
