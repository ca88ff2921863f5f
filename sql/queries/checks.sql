-- name: server
SELECT current_setting('server_version') AS version, pg_is_in_recovery() AS standby,
       current_setting('default_transaction_read_only')::boolean AS read_only,
       session_user AS login, pg_has_role(session_user, current_user, 'USAGE') AS login_inherits,
       has_database_privilege(current_database(), 'CREATE') AS may_create,
       has_language_privilege('plpgsql', 'USAGE') AS may_use_plpgsql,
       EXISTS (SELECT FROM pg_available_extensions WHERE name = 'hypopg') AS hypopg_available;

-- name: hypopg_rights
SELECT n.nspname AS schema, has_schema_privilege(n.oid, 'USAGE') AS usable,
       ARRAY(SELECT p.oid::regprocedure::text FROM pg_proc p
             WHERE p.pronamespace = n.oid AND p.proname LIKE 'hypopg%'
               AND NOT has_function_privilege(p.oid, 'EXECUTE') ORDER BY 1) AS closed
FROM pg_extension e JOIN pg_namespace n ON n.oid = e.extnamespace WHERE e.extname = 'hypopg';

-- name: own_schemas
SELECT nspname AS name, pg_get_userbyid(nspowner) AS owner, pg_has_role(nspowner, 'USAGE') AS owned
FROM pg_namespace WHERE nspname::text = ANY (%s::text[]) ORDER BY nspname;

-- name: table_owners
SELECT pg_get_userbyid(c.relowner) AS owner, o.rolsuper AS superuser, pg_has_role(c.relowner, 'USAGE') AS owned,
       count(*) AS tables, min(c.oid::regclass::text) AS example
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_roles o ON o.oid = c.relowner
WHERE c.relkind IN ('r', 'p', 'm') AND NOT c.relispartition
  AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema' AND n.nspname::text <> ALL (%s::text[])
GROUP BY c.relowner, o.rolsuper ORDER BY tables DESC, owner;

-- name: closed_schemas
-- Building an index takes CREATE on its table's schema, even for the table's owner.
SELECT DISTINCT n.nspname AS name
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'm') AND pg_has_role(c.relowner, 'USAGE') AND n.nspname !~ '^pg_'
  AND NOT (has_schema_privilege(n.oid, 'USAGE') AND has_schema_privilege(n.oid, 'CREATE'))
ORDER BY 1;

-- name: open_schemas
SELECT nspname AS name FROM pg_namespace
WHERE nspname !~ '^pg_' AND has_schema_privilege('public', oid, 'CREATE') ORDER BY 1;

-- name: logging
-- As the server or the database sets them. What is set for this role or connection says nothing of the users.
SELECT name, CASE WHEN source NOT IN ('user', 'database user', 'client') THEN setting END AS value, source
FROM pg_settings WHERE name LIKE 'log\_%';

-- name: role_logging
SELECT r.rolname AS role, s.setdatabase <> 0 AS in_database, c ~ '=0\D*$' AS logs_all
FROM pg_db_role_setting s JOIN pg_roles r ON r.oid = s.setrole, unnest(s.setconfig) c
WHERE s.setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
  AND c ~ '^log_min_duration_statement=' AND r.rolname <> current_user
ORDER BY 1, 2;

-- name: reads_all_stats
SELECT pg_has_role('pg_read_all_stats', 'USAGE');
