-- name: unlogged_writes
-- Rows written a day, as far as the statistics tell steady writes from one load. A load is followed by
-- ANALYZE, or else it changed about as many rows as the table has. Steady writes have made autovacuum
-- analyze the table again and again, or have changed a few rows since it was last analyzed.
WITH tables AS (
  SELECT coalesce(pg_partition_root(s.relid)::oid, s.relid) AS root,
         CASE WHEN s.autoanalyze_count >= 3 AND s.last_autoanalyze > now() - interval '7 days'
              THEN (s.n_tup_ins + s.n_tup_upd + s.n_tup_del)
                   / greatest(1, extract(epoch FROM now() - coalesce(d.stats_reset, pg_postmaster_start_time()))
                                 / 86400)
              WHEN s.n_mod_since_analyze < c.reltuples / 2
              THEN s.n_mod_since_analyze
                   / greatest(1, extract(epoch FROM now() - greatest(s.last_analyze, s.last_autoanalyze)) / 86400)
              ELSE 0 END AS per_day
  FROM pg_stat_user_tables s
  JOIN pg_class c ON c.oid = s.relid AND c.relkind = 'r'
  JOIN pg_stat_database d ON d.datname = current_database()
)
SELECT n.nspname, c.relname, sum(t.per_day)::float8 AS per_day
FROM tables t JOIN pg_class c ON c.oid = t.root JOIN pg_namespace n ON n.oid = c.relnamespace
GROUP BY 1, 2 HAVING sum(t.per_day) > 0;

-- name: groupable_types
-- Beside the built-in ones: enums, and domains over a type whose equal values are the same value.
SELECT oid FROM pg_type
WHERE typtype = 'e'
   OR (typtype = 'd' AND typbasetype = ANY ('{bool,int2,int4,int8,date,timestamp,timestamptz,uuid}'::regtype[]));

-- name: page_costs
SELECT current_setting('seq_page_cost')::float8 AS sequential, current_setting('random_page_cost')::float8 AS random;

-- name: unreadable_columns
SELECT a.attname FROM pg_attribute a JOIN pg_roles r ON r.rolname = %(role)s
WHERE a.attrelid = %(table)s AND a.attnum > 0 AND NOT a.attisdropped
  AND NOT has_column_privilege(r.oid, a.attrelid, a.attnum, 'SELECT');
