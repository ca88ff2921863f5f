# PostgreSQL with hypopg and logging, and the advisor once a night. See docs/scheduling.md.
name: shapley-advisor

services:
  postgres:
    build: postgres
    command:
      - postgres
      - --logging_collector=on
      - --log_directory=/logs
      - --log_filename=postgresql-%a.log  # one file for each day of the week, overwritten a week later
      - --log_truncate_on_rotation=on
      - --log_rotation_size=0
      - --log_file_mode=0640
      - "--log_line_prefix=%m [%p] %q%u@%d "
      - --log_min_duration_statement=0
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
      OWNER_PASSWORD: ${OWNER_PASSWORD:?set it in docker/.env}
    ports:
      - "127.0.0.1:${POSTGRES_PORT:-5432}:5432"
    volumes:
      - data:/var/lib/postgresql/data
      - logs:/logs
    healthcheck:
      # Over TCP, which stays closed until init.sql has run.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]
      interval: 5s
      retries: 24
    shm_size: 256mb
    restart: unless-stopped

  advisor:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    entrypoint: [nightly, "${RUN_AT:-02:30}", advisor]
    command: [run, -d, app, --config, /etc/advisor.toml, /logs]
    environment:
      PGHOST: postgres
      PGDATABASE: app
      PGUSER: app_owner
      PGPASSWORD: ${OWNER_PASSWORD:?set it in docker/.env}
    group_add: ["999"]  # the group postgres in the server's image
    volumes:
      - logs:/logs:ro
      - ./advisor.toml:/etc/advisor.toml:ro
    depends_on:
      postgres:
        condition: service_healthy
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 1m
    restart: unless-stopped

volumes:
  data:
  logs:
