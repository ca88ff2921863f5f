-- name: family
-- The tables through which the rows of the given ones can be written: partitions, children and parents.
WITH RECURSIVE below (member) AS (
  SELECT c.oid
  FROM unnest(%(schemas)s::text[], %(tables)s::text[]) AS given (schema, name)
  JOIN pg_namespace n ON n.nspname = given.schema
  JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = given.name
  UNION
  SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = member
), family (member) AS (
  SELECT member FROM below UNION SELECT inhparent FROM pg_inherits JOIN family ON inhrelid = member
)
SELECT c.oid, n.nspname AS schema, c.relname AS name, c.relkind AS kind, c.relpersistence = 'p' AS logged,
       c.relrowsecurity AS row_security, pg_has_role(c.relowner, 'USAGE') AS owned,
       ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped)
         AS columns
FROM family JOIN pg_class c ON c.oid = member JOIN pg_namespace n ON n.oid = c.relnamespace
ORDER BY 2, 3

-- name: readable
SELECT EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
               WHERE n.nspname = 'advisor' AND c.relname = 'view_state'
                 AND has_table_privilege(c.oid, 'SELECT'))

-- name: installed
SELECT EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
               WHERE n.nspname = 'advisor' AND c.relname = 'view_holdings')

-- name: parts
-- Which objects of one view exist.
SELECT to_regclass(%(source)s) IS NOT NULL AS source,
       EXISTS (SELECT FROM advisor.view_state
               WHERE name = %(name)s AND source = to_regclass(%(source)s)
                 AND binding = advisor_store.binding(source, tables)) AS bound,
       EXISTS (SELECT FROM advisor.view_state WHERE name = %(name)s)
         OR EXISTS (SELECT FROM advisor.view_marks WHERE name = %(name)s) AS recorded,
       to_regclass(%(stored)s) IS NOT NULL AS stored,
       EXISTS (SELECT FROM pg_class WHERE oid = to_regclass(%(stored)s) AND relispopulated) AS populated,
       to_regprocedure(%(stored)s || '()') IS NOT NULL AS function,
       to_regclass(%(wrapper)s) IS NOT NULL AS wrapper,
       has_schema_privilege('public', 'advisor_views', 'USAGE') AS reachable,
       ARRAY(SELECT c.relname::text FROM pg_index JOIN pg_class c ON c.oid = indexrelid
             WHERE indrelid = to_regclass(%(stored)s) AND indisvalid) AS indexes,
       coalesce((SELECT watched FROM advisor.view_state WHERE name = %(name)s), '{}') AS watched

-- name: triggers
-- The tables that carry a view's triggers, and whether these are in working order.
SELECT DISTINCT n.nspname AS schema, c.relname AS name, advisor_store.is_marked(%(name)s, c.oid) AS sound
FROM pg_trigger t JOIN pg_class c ON c.oid = t.tgrelid JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE t.tgname = ANY (%(triggers)s::name[])

-- name: grants
-- Who besides the owner has a privilege on a relation. A plain one is what the advisor itself grants.
SELECT coalesce(r.rolname, 'public') AS role,
       bool_and(lists.whole AND acl.privilege_type = 'SELECT' AND NOT acl.is_grantable) AS plain,
       bool_and(acl.grantor = c.relowner) AS from_owner
FROM pg_class c
CROSS JOIN LATERAL (SELECT c.relacl, true
                    UNION ALL SELECT attacl, false FROM pg_attribute WHERE attrelid = c.oid) lists (list, whole)
CROSS JOIN aclexplode(lists.list) acl
LEFT JOIN pg_roles r ON r.oid = acl.grantee
WHERE c.oid = to_regclass(%s) AND acl.grantee <> c.relowner
GROUP BY 1 ORDER BY 1

-- name: other_roles
SELECT rolname FROM pg_roles WHERE rolname = ANY (%s::name[]) AND rolname <> current_user

-- name: names
-- Every view of which something is left.
SELECT name FROM advisor.view_state
UNION SELECT relname FROM pg_class
WHERE (relnamespace, relkind) IN (('advisor_store'::regnamespace, 'm'), ('advisor_views'::regnamespace, 'v'))
  AND relname !~ '^retired_'
UNION SELECT split_part(encode(tgargs, 'escape'), '\', 1) FROM pg_trigger
WHERE tgfoid = 'advisor.view_mark()'::regprocedure
ORDER BY 1

-- name: definitions
SELECT name, spec FROM advisor.view_state ORDER BY name

-- name: is_fresh
SELECT advisor_store.is_fresh(%s)

-- name: never_quiet
-- Whether the tables have been written for an hour or more, up to now, with never a minute's pause.
SELECT now() - min(began_at) >= '1 hour' AND max(pause) < '1 minute'
FROM (SELECT began_at, lead(began_at, 1, now()) OVER (ORDER BY began_at) - began_at AS pause
      FROM advisor.view_marks WHERE name = %s) marks

-- name: size
SELECT coalesce(pg_total_relation_size(to_regclass(%s)), 0)

-- name: is_built_upon
-- Whether somebody's own view, function or column depends on a relation or on its row type.
SELECT EXISTS (
  SELECT FROM pg_class c JOIN pg_type t ON t.oid = c.reltype
  JOIN pg_depend d ON (d.refclassid, d.refobjid) IN (
    ('pg_class'::regclass, c.oid), ('pg_type'::regclass, t.oid), ('pg_type'::regclass, t.typarray))
  WHERE c.oid = to_regclass(%s) AND d.deptype = 'n'
    AND NOT (d.classid = 'pg_rewrite'::regclass AND d.objid IN (SELECT oid FROM pg_rewrite WHERE ev_class = c.oid)))

-- name: retirement
-- What it takes to cut a wrapper loose from the tables.
SELECT 'retired_' || c.oid AS name,
       (SELECT prosrc FROM pg_proc WHERE oid = to_regprocedure(%(stored)s || '()')) AS body,
       string_agg(format('%%I %%s', a.attname, format_type(a.atttypid, a.atttypmod))
                    || coalesce(' COLLATE ' || nullif(a.attcollation, 0)::regcollation, ''),
                  ', ' ORDER BY a.attnum) AS columns
FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0
WHERE c.oid = to_regclass(%(wrapper)s)
GROUP BY c.oid

-- name: retired
SELECT relname FROM pg_class WHERE relnamespace = 'advisor_views'::regnamespace AND relname ~ '^retired_' ORDER BY 1

-- name: find_table
-- The tables that a name as typed in SQL may mean: without a schema, those of that name in any.
SELECT c.oid, n.nspname AS schema, c.relname AS name
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'f') AND c.relname = %(name)s AND n.nspname = coalesce(%(schema)s, n.nspname)
  AND n.nspname <> 'advisor'
ORDER BY 2

-- name: standing_on
-- The views that read a table or watch it.
SELECT name FROM advisor.view_state WHERE %(table)s::oid = ANY (tables::oid[])
UNION SELECT split_part(encode(tgargs, 'escape'), '\', 1) FROM pg_trigger
WHERE tgrelid = %(table)s::oid AND tgfoid = 'advisor.view_mark()'::regprocedure
ORDER BY 1

-- name: unsteady_functions
-- Of the given functions, those that are not both built in and immutable.
SELECT proname FROM pg_proc
WHERE oid = ANY (%s::oid[]) AND (provolatile <> 'i' OR pronamespace <> 'pg_catalog'::regnamespace)
ORDER BY 1

-- name: probe_tree
SELECT ev_action::text FROM pg_rewrite WHERE ev_class = 'pg_temp.advisor_probe'::regclass

-- name: holdings
SELECT name, spec::text, edition, fresh FROM advisor.view_holdings ORDER BY name

-- name: volatile_routines
SELECT DISTINCT proname FROM pg_proc
WHERE provolatile = 'v' AND (pronamespace <> 'pg_catalog'::regnamespace OR proname = 'set_config')

-- name: sums_floats
SELECT EXISTS (SELECT FROM pg_proc WHERE oid = ANY (%s::oid[]) AND proname = 'sum'
                                     AND prorettype IN ('real'::regtype, 'double precision'::regtype))

-- name: owner
SELECT nspowner::regrole::text, pg_has_role(nspowner, 'USAGE') FROM pg_namespace WHERE nspname = 'advisor_store'
