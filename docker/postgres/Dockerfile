# PostgreSQL with hypopg, and a log folder that the group postgres can read.
FROM postgres:17
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends "postgresql-$PG_MAJOR-hypopg" \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o postgres -g postgres -m 750 /logs
COPY --chmod=644 init.sql /docker-entrypoint-initdb.d/advisor.sql
