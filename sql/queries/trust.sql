-- name: functions
-- Support functions, which take `internal` or `cstring`, often lack a label and have no effects.
SELECT p.oid, n.nspname AS schema, p.proname AS name, o.rolsuper OR o.rolname = current_user AS trusted,
       p.provolatile = 'v' AND NOT (p.proargtypes::oid[] || p.prorettype) && '{2275,2281}' AS volatile,
       l.lanname AS language,
       CASE WHEN p.oid >= 16384 AND l.lanname IN ('sql', 'plpgsql') THEN p.prosrc END AS body,
       (SELECT substr(c, 13) FROM unnest(p.proconfig) c WHERE c LIKE 'search\_path=%') AS search_path,
       p.pronargs >= 1 AND p.pronargs - p.pronargdefaults <= 1 AS one_argument,
       coalesce(t.typtype IN ('c', 'd', 'p') OR p.provariadic <> 0, false) AS takes_row
FROM pg_proc p
JOIN pg_namespace n ON n.oid = p.pronamespace
JOIN pg_roles o ON o.oid = p.proowner
JOIN pg_language l ON l.oid = p.prolang
LEFT JOIN pg_type t ON t.oid = p.proargtypes[0];

-- name: relations
SELECT c.oid, n.nspname AS schema, c.relname AS name, c.relkind::text AS kind,
       o.rolsuper OR o.rolname = current_user AS trusted, has_schema_privilege(n.oid, 'USAGE') AS visible,
       coalesce((SELECT option_value::boolean FROM pg_options_to_table(c.reloptions)
                 WHERE option_name = 'security_invoker'), false) AS invoker,
       ARRAY(SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid) AS parents
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_roles o ON o.oid = c.relowner
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f', 'S');

-- name: types
SELECT t.oid, n.nspname AS schema, t.typname AS name, has_schema_privilege(n.oid, 'USAGE') AS visible
FROM pg_type t JOIN pg_namespace n ON n.oid = t.typnamespace;

-- name: operators
SELECT o.oid, n.nspname AS schema, o.oprname AS name
FROM pg_operator o JOIN pg_namespace n ON n.oid = o.oprnamespace WHERE o.oid >= 16384;

-- name: edges
-- What using an object can bring into play: f function, r relation, t type, o operator, and * for every
-- statement. `on_write` marks what only a write reaches.
WITH parts (class, part, kind, oid, on_write, tree) AS (
  SELECT 'pg_rewrite'::regclass, w.oid, 'r', ev_class, ev_type <> '1', concat(ev_qual, ev_action)
  FROM pg_rewrite w JOIN pg_class c ON c.oid = ev_class WHERE ev_class >= 16384 AND relkind <> 'm'
  UNION ALL
  SELECT 'pg_attrdef', d.oid, 'r', adrelid, attgenerated <> 'v', adbin::text
  FROM pg_attrdef d JOIN pg_attribute ON (attrelid, attnum) = (adrelid, adnum)
  UNION ALL
  SELECT 'pg_constraint', oid, CASE conrelid WHEN 0 THEN 't' ELSE 'r' END, greatest(conrelid, contypid),
         false, conbin::text
  FROM pg_constraint WHERE contype = 'c'
  UNION ALL
  SELECT 'pg_policy', p.oid, 'r', polrelid, false, concat(polqual, polwithcheck)
  FROM pg_policy p JOIN pg_class c ON c.oid = polrelid WHERE relrowsecurity
  UNION ALL
  SELECT 'pg_class', indexrelid, 'r', indrelid, false, concat(indexprs, indpred)
  FROM pg_index WHERE indrelid >= 16384
  UNION ALL
  SELECT 'pg_statistic_ext', oid, 'r', stxrelid, false, stxexprs::text FROM pg_statistic_ext
  UNION ALL
  SELECT 'pg_class', oid, 'r', oid, false, partexprs::text
  FROM pg_class LEFT JOIN pg_partitioned_table ON partrelid = oid
  WHERE oid >= 16384 AND relkind NOT IN ('i', 'I', 't', 'S')
  UNION ALL
  SELECT 'pg_type', oid, 't', oid, false, typdefaultbin::text FROM pg_type WHERE oid >= 16384
  UNION ALL
  SELECT 'pg_proc', oid, 'f', oid, false, concat(proargdefaults, prosqlbody) FROM pg_proc WHERE oid >= 16384
  UNION ALL
  SELECT 'pg_operator', oid, 'o', oid, false, NULL FROM pg_operator WHERE oid >= 16384
), kinds (class, kind) AS (
  VALUES ('pg_proc'::regclass, 'f'), ('pg_class', 'r'), ('pg_type', 't'), ('pg_operator', 'o')
), cast_ends AS (
  SELECT c.oid, c.castfunc, t.oid AS type,
         rank() OVER (PARTITION BY c.oid ORDER BY o.rolsuper OR o.rolname = current_user, t.oid < 16384)
  FROM pg_cast c
  JOIN pg_type t ON t.oid IN (c.castsource, c.casttarget)
  JOIN pg_roles o ON o.oid = t.typowner
  WHERE c.oid >= 16384 AND c.castfunc <> 0
)
SELECT p.kind, p.oid, k.kind AS target_kind, d.refobjid AS target, p.on_write
FROM parts p
JOIN pg_depend d ON (d.classid, d.objid) = (p.class, p.part)
JOIN kinds k ON k.class = d.refclassid
UNION  -- pg_depend leaves out built-in functions
SELECT kind, oid, 'f', found[1]::oid, on_write
FROM parts, regexp_matches(tree, ' :(?:funcid|opfuncid|aggfnoid|winfnoid) (\d{1,10}) ', 'g') AS found
UNION SELECT 'o', oid, 'f', oprcode, false FROM pg_operator WHERE oid >= 16384
UNION SELECT 'r', inhparent, 'r', inhrelid, false FROM pg_inherits
UNION SELECT 'r', oid, 't', reltype, false FROM pg_class WHERE oid >= 16384 AND reltype <> 0
UNION SELECT 't', oid, 'r', typrelid, false FROM pg_type WHERE oid >= 16384 AND typrelid <> 0
UNION SELECT 't', oid, 't', typarray, false FROM pg_type WHERE oid >= 16384 AND typarray <> 0
UNION SELECT 't', rngtypid, 't', rngmultitypid, false FROM pg_range WHERE rngtypid >= 16384
UNION SELECT 't', amproclefttype, 'f', amproc, false FROM pg_amproc WHERE amproclefttype >= 16384
UNION SELECT 't', amoplefttype, 'o', amopopr, false FROM pg_amop WHERE amoplefttype >= 16384
UNION  -- A cast needs both its types, so it hangs on the rarer: a user's own, if there is one.
SELECT CASE WHEN type < 16384 THEN '*' ELSE 't' END, CASE WHEN type < 16384 THEN 0 ELSE type END,
       'f', castfunc, false
FROM cast_ends WHERE rank = 1;

-- name: search_paths
-- Each role's setting, most specific first.
SELECT r.rolname AS role,
       (SELECT substr(c, 13) FROM pg_db_role_setting s, unnest(s.setconfig) c
        WHERE s.setrole IN (0, r.oid) AND c LIKE 'search\_path=%%'
          AND s.setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
        ORDER BY s.setrole DESC, s.setdatabase DESC LIMIT 1) AS search_path
FROM pg_roles r WHERE r.rolname::text = ANY (%s::text[]);

-- name: usable_schemas
SELECT u.role, u.schema
FROM unnest(%s::text[], %s::text[]) AS u(role, schema)
JOIN pg_namespace n ON n.nspname = u.schema::name
JOIN pg_roles r ON r.rolname = u.role::name
WHERE has_schema_privilege(r.oid, n.oid, 'USAGE');

-- name: rights
SELECT u.role, c.oid,
       has_any_column_privilege(r.oid, c.oid, 'SELECT') AS reads,
       CASE WHEN has_table_privilege(r.oid, c.oid, 'SELECT') THEN '{}'
            ELSE ARRAY(SELECT attname::text FROM pg_attribute
                       WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
                         AND NOT has_column_privilege(r.oid, c.oid, attnum, 'SELECT')) END AS closed_columns,
       array_remove(ARRAY[
         CASE WHEN has_any_column_privilege(r.oid, c.oid, 'INSERT') THEN 'Insert' END,
         CASE WHEN has_any_column_privilege(r.oid, c.oid, 'UPDATE') THEN 'Update' END,
         CASE WHEN has_table_privilege(r.oid, c.oid, 'DELETE') THEN 'Delete' END], NULL) AS writes,
       has_schema_privilege(r.oid, c.relnamespace, 'USAGE') AS visible,
       c.relrowsecurity AND NOT (r.rolsuper OR r.rolbypassrls)
         AND (c.relforcerowsecurity OR NOT pg_has_role(r.oid, c.relowner, 'USAGE')) AS row_security
FROM unnest(%s::text[], %s::oid[]) AS u(role, relation)
JOIN pg_class c ON c.oid = u.relation
JOIN pg_roles r ON r.rolname = u.role::name;
