-- name: hypopg
SELECT n.nspname AS schema, e.extversion AS version
FROM pg_extension e JOIN pg_namespace n ON n.oid = e.extnamespace WHERE e.extname = 'hypopg';

-- name: leaves
-- The tables that hold a table's rows, largest first: itself, or its partitions.
WITH tree AS (
  SELECT relid AS oid FROM pg_partition_tree(to_regclass(%(table)s)) UNION SELECT to_regclass(%(table)s)
), layouts AS (
  SELECT attrelid, array_agg(attnum ORDER BY attname) AS numbers
  FROM pg_attribute JOIN tree ON oid = attrelid WHERE attnum > 0 AND NOT attisdropped GROUP BY attrelid
)
SELECT n.nspname AS schema, c.relname AS name, c.relpages AS pages,
       l.numbers = (SELECT numbers FROM layouts WHERE attrelid = to_regclass(%(table)s)) AS same_layout,
       EXISTS (SELECT FROM pg_statistic_ext WHERE stxrelid = c.oid) AS extended_statistics
FROM tree t
JOIN pg_class c ON c.oid = t.oid
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN layouts l ON l.attrelid = c.oid
WHERE c.relkind IN ('r', 'm')
ORDER BY c.relpages DESC, c.oid;
