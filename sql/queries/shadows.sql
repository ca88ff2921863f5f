-- name: shadows
-- Runs under a user's own search path, so every operator and type is qualified.
WITH path AS (
  SELECT n.oid, p.place, n.nspname OPERATOR(pg_catalog.=) 'pg_catalog' AS builtin
  FROM pg_catalog.unnest(coalesce(%s::pg_catalog.name[], pg_catalog.current_schemas(true)))
       WITH ORDINALITY AS p(name, place)
  JOIN pg_catalog.pg_namespace n ON n.nspname OPERATOR(pg_catalog.=) p.name
), routines AS (
  SELECT 'pg_catalog.pg_proc'::pg_catalog.regclass AS class, f.oid, f.proname AS name,
         f.proargtypes::pg_catalog.oid[] AS arguments
  FROM pg_catalog.pg_proc f JOIN path ON path.oid OPERATOR(pg_catalog.=) f.pronamespace AND NOT path.builtin
  UNION ALL
  SELECT 'pg_catalog.pg_operator'::pg_catalog.regclass, o.oid, o.oprname, ARRAY[o.oprleft, o.oprright]
  FROM pg_catalog.pg_operator o JOIN path ON path.oid OPERATOR(pg_catalog.=) o.oprnamespace AND NOT path.builtin
)
SELECT
  ARRAY(SELECT c.relname::pg_catalog.text FROM pg_catalog.pg_class c
        WHERE c.relnamespace OPERATOR(pg_catalog.=) pg_catalog.pg_my_temp_schema()),
  -- An extension's overload for a type of its own, such as citext's "=", never takes built-in arguments.
  ARRAY(SELECT r.name::pg_catalog.text FROM routines r
        WHERE 16384::pg_catalog.oid OPERATOR(pg_catalog.>) ALL (r.arguments)
           OR NOT EXISTS (SELECT FROM pg_catalog.pg_depend d
                          WHERE d.classid OPERATOR(pg_catalog.=) r.class::pg_catalog.oid
                            AND d.objid OPERATOR(pg_catalog.=) r.oid AND d.deptype OPERATOR(pg_catalog.=) 'e')
        UNION
        SELECT t.typname::pg_catalog.text
        FROM pg_catalog.pg_type t JOIN path ON path.oid OPERATOR(pg_catalog.=) t.typnamespace
        WHERE path.place OPERATOR(pg_catalog.<) (SELECT place FROM path WHERE builtin LIMIT 1)),
  NOT pg_catalog.current_setting('standard_conforming_strings')::pg_catalog.bool
    OR pg_catalog.current_setting('transform_null_equals')::pg_catalog.bool;
