-- Runs once, when the data volume is empty.

-- The password must not reach the log, whether the statement succeeds or fails.
SET log_min_duration_statement = -1;
SET log_min_error_statement = panic;

\getenv password OWNER_PASSWORD
CREATE ROLE app_owner LOGIN PASSWORD :'password';
CREATE DATABASE app OWNER app_owner;

\connect app
CREATE EXTENSION hypopg;
