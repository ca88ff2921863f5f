-- name: gate
-- No row before the schema is installed.
SELECT pg_get_userbyid(n.nspowner) AS owner,
       p.prosrc AS source,
       p.provolatile = 'i' AND p.proparallel = 's' AND NOT p.prosecdef AND p.proconfig IS NULL AS as_declared,
       has_function_privilege('public', p.oid, 'EXECUTE') AS public,
       EXISTS (SELECT FROM pg_operator WHERE oprnamespace = n.oid AND oprname = '<>') AS has_operator,
       ARRAY(SELECT DISTINCT CASE grantee WHEN 0 THEN 'public' ELSE pg_get_userbyid(grantee)::text END
             FROM aclexplode(n.nspacl)
             WHERE grantee <> n.nspowner AND grantee NOT IN (
               SELECT c.relowner FROM pg_depend d JOIN pg_class c ON c.oid = d.objid
               WHERE (d.refclassid, d.refobjid, d.classid) = ('pg_proc'::regclass, p.oid, 'pg_class'::regclass)
             )) AS outsiders
FROM pg_namespace n
LEFT JOIN pg_proc p ON p.pronamespace = n.oid AND p.proname = 'is_open'
WHERE n.nspname = 'advisor_gate';

-- name: tickets
SELECT p.proname AS name FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
WHERE n.nspname = 'advisor_gate' AND p.pronargs = 0 AND p.proname::text = coalesce(%s, p.proname::text)
ORDER BY 1;

-- name: grants
SELECT CASE acl.grantee WHEN 0 THEN 'public' ELSE pg_get_userbyid(acl.grantee)::text END AS role,
       acl.grantor = p.proowner AND NOT acl.is_grantable AS plain
FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace,
     aclexplode(coalesce(p.proacl, acldefault('f', p.proowner))) acl
WHERE n.nspname = 'advisor_gate' AND p.proname = %s AND p.pronargs = 0;

-- name: default_grantees
-- Who would hold a function that the advisor's role created now.
SELECT DISTINCT pg_get_userbyid(acl.grantee) AS role
FROM pg_default_acl d, aclexplode(d.defaclacl) acl
WHERE d.defaclobjtype = 'f' AND pg_get_userbyid(d.defaclrole) = current_user AND acl.grantee <> 0
  AND d.defaclnamespace IN (0, to_regnamespace('advisor_gate')::oid);

-- name: roles
SELECT rolname AS name FROM pg_roles WHERE rolname::text = ANY (%s::text[]);

-- name: tree
-- A table and its partitions, parents first. Unlike pg_partition_tree, this waits for no lock.
WITH RECURSIVE tree (oid, parent, level) AS (
  SELECT c.oid, NULL::oid, 0 FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE n.nspname = %s AND c.relname = %s AND c.relkind IN ('r', 'p', 'm')
  UNION ALL
  SELECT c.oid, t.oid, t.level + 1
  FROM tree t JOIN pg_inherits i ON i.inhparent = t.oid JOIN pg_class c ON c.oid = i.inhrelid
  WHERE c.relispartition AND c.relkind <> 'f' AND NOT i.inhdetachpending
)
SELECT t.oid, t.parent, n.nspname AS schema, c.relname AS name, c.relkind = 'p' AS partitioned,
       pg_has_role(c.relowner, 'USAGE') AS owned, pg_get_userbyid(c.relowner) AS owner,
       coalesce(has_schema_privilege(c.relowner, to_regnamespace('advisor_gate'), 'USAGE'),
                pg_has_role(c.relowner, current_user, 'USAGE')) AS owner_sees_gate,
       ARRAY(SELECT attname::text FROM pg_attribute
             WHERE attrelid = t.oid AND t.level = 0 AND attnum > 0 AND NOT attisdropped) AS columns
FROM tree t JOIN pg_class c ON c.oid = t.oid JOIN pg_namespace n ON n.oid = c.relnamespace
ORDER BY t.level, t.oid;

-- name: parts
-- The indexes that make up one optimization: those that hang on its ticket, those that bear its name, and
-- those attached to either. Only an owner can change one.
WITH RECURSIVE parts (oid) AS (
  SELECT d.objid FROM pg_depend d
  JOIN pg_proc p ON p.oid = d.refobjid JOIN pg_namespace n ON n.oid = p.pronamespace
  WHERE d.refclassid = 'pg_proc'::regclass AND d.classid = 'pg_class'::regclass
    AND n.nspname = 'advisor_gate' AND p.proname = %(name)s
  UNION
  SELECT oid FROM pg_class
  WHERE relname >= %(name)s::name AND relname < (%(name)s::text || '~')::name AND relkind IN ('i', 'I')
    AND substr(relname, length(%(name)s::text) + 1) ~ '^(_[0-9a-f]{8})?(_cc(new|old)[0-9]*)?$'
  UNION
  SELECT i.inhrelid FROM parts JOIN pg_inherits i ON i.inhparent = parts.oid
)
SELECT c.oid, n.nspname AS schema, c.relname AS name, i.indrelid AS "table",
       (SELECT relname FROM pg_class WHERE oid = i.indrelid) AS table_name,
       (SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid) AS parent,
       c.relkind = 'I' AS partitioned, i.indisvalid AS valid, m.amname AS method,
       ARRAY(SELECT a.attname::text FROM unnest(i.indkey::int2[]) WITH ORDINALITY k (number, place)
             LEFT JOIN pg_attribute a ON (a.attrelid, a.attnum) = (i.indrelid, k.number)
             ORDER BY k.place) AS columns,
       pg_get_expr(i.indpred, i.indrelid) AS predicate
FROM parts
JOIN pg_class c ON c.oid = parts.oid
JOIN pg_index i ON i.indexrelid = c.oid
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_am m ON m.oid = c.relam
WHERE pg_has_role(c.relowner, 'USAGE') AND c.relpersistence <> 't'
ORDER BY c.oid;

-- name: names_taken
SELECT n.nspname AS schema, c.relname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relname >= %(name)s::name AND c.relname < (%(name)s::text || '~')::name;

-- name: size
SELECT coalesce(sum(pg_relation_size(oid)), 0)::bigint FROM unnest(%s::oid[]) AS oid;
