-- name: extension_schema
SELECT n.nspname
FROM pg_extension e JOIN pg_namespace n ON n.oid = e.extnamespace
WHERE e.extname = 'pg_stat_statements';

-- name: counters
-- Going through jsonb reads the columns that only some versions of the extension have.
SELECT r.rolname, s.queryid, s.query, s.calls,
       coalesce(j ->> 'total_exec_time', j ->> 'total_time')::float8 AS milliseconds,
       extract(epoch FROM (j ->> 'stats_since')::timestamptz)::float8 AS since
FROM {schema}.pg_stat_statements s
CROSS JOIN LATERAL to_jsonb(s) j
JOIN pg_roles r ON r.oid = s.userid
JOIN pg_database d ON d.oid = s.dbid
WHERE d.datname = current_database() AND coalesce((j ->> 'toplevel')::boolean, true)
ORDER BY r.rolname, s.queryid;

-- name: info
SELECT extract(epoch FROM now())::float8 AS at,
       extract(epoch FROM stats_reset)::float8 AS reset_at,
       dealloc AS evictions
FROM {schema}.pg_stat_statements_info;

-- name: roles
SELECT oid, rolname FROM pg_roles;

-- name: databases
SELECT oid, datname FROM pg_database;
