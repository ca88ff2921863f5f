CREATE SCHEMA advisor;
GRANT USAGE ON SCHEMA advisor TO PUBLIC;

CREATE TABLE advisor.migrations (
  version integer PRIMARY KEY,
  applied_at timestamptz NOT NULL DEFAULT now()
);
GRANT SELECT ON advisor.migrations TO PUBLIC;
