-- name: tables
WITH sizes AS (
  SELECT coalesce(pg_partition_root(oid)::oid, oid) AS root,
         sum(greatest(reltuples, 0)::float8) AS tuples, sum(relpages) AS pages
  FROM pg_class WHERE relkind IN ('r', 'f') GROUP BY 1
)
SELECT c.oid, n.nspname AS schema, c.relname AS name, c.relkind::text AS kind,
       pg_has_role(c.relowner, 'USAGE') AS owned, c.relrowsecurity AS row_security,
       coalesce(s.tuples, greatest(c.reltuples, 0))::float8 AS tuples,
       coalesce(s.pages, greatest(c.relpages, 0))::bigint AS pages,
       rn.nspname AS root_schema, r.relname AS root_name
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN sizes s ON s.root = c.oid
LEFT JOIN pg_class r ON c.relispartition AND r.oid = pg_partition_root(c.oid)
LEFT JOIN pg_namespace rn ON rn.oid = r.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema';

-- name: columns
SELECT DISTINCT ON (a.attrelid, a.attnum)
       a.attrelid, a.attname, a.attnum, format_type(a.atttypid, a.atttypmod), a.atttypid, a.attnotnull,
       quote_ident(cn.nspname) || '.' || quote_ident(co.collname) AS collation,
       s.n_distinct, s.null_frac, s.avg_width, s.correlation
FROM pg_attribute a
JOIN pg_class c ON c.oid = a.attrelid
JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_collation co ON co.oid = a.attcollation
LEFT JOIN pg_namespace cn ON cn.oid = co.collnamespace
LEFT JOIN pg_stats s ON (s.schemaname, s.tablename, s.attname) = (n.nspname, c.relname, a.attname)
WHERE a.attnum > 0 AND NOT a.attisdropped AND c.relkind IN ('r', 'p', 'v', 'm', 'f')
  AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
ORDER BY a.attrelid, a.attnum, s.inherited;

-- name: indexes
SELECT i.indrelid, c.relname, m.amname,
       ARRAY(SELECT pg_get_indexdef(i.indexrelid, k, true) FROM generate_series(1, i.indnkeyatts) k) AS keys,
       ARRAY(SELECT pg_get_indexdef(i.indexrelid, k, true)
             FROM generate_series(i.indnkeyatts + 1, i.indnatts) k) AS include,
       pg_get_expr(i.indpred, i.indrelid), i.indisunique, i.indisvalid, pg_get_indexdef(i.indexrelid)
FROM pg_index i
JOIN pg_class c ON c.oid = i.indexrelid
JOIN pg_am m ON m.oid = c.relam
JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE n.nspname !~ '^pg_'
ORDER BY c.relname;
