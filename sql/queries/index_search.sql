-- name: columns
-- Each column's type under its domains, and its frequent values.
WITH RECURSIVE typed AS (
  SELECT attname, attcollation, atttypid AS type, atttypmod AS modifier
  FROM pg_attribute WHERE attrelid = %(table)s AND attnum > 0 AND NOT attisdropped
  UNION ALL
  SELECT attname, attcollation, typbasetype, typtypmod
  FROM typed JOIN pg_type ON oid = type AND typtype = 'd'
)
SELECT DISTINCT ON (a.attname)
       a.attname AS name,
       CASE WHEN t.typtype = 'e' THEN 'enum' ELSE format_type(t.oid, NULL) END AS type,
       a.modifier, t.typlen AS length, e.typlen AS element_length,
       coalesce(co.collisdeterministic, true) AS deterministic,
       s.most_common_vals::text::text[] AS frequent, s.most_common_freqs AS shares,
       (SELECT max(octet_length(v)) FROM unnest(s.most_common_elems::text::text[]) v) AS longest_element
FROM typed a
JOIN pg_type t ON t.oid = a.type AND t.typtype <> 'd'
LEFT JOIN pg_type e ON e.oid = t.typelem AND t.typcategory = 'A'
LEFT JOIN pg_collation co ON co.oid = a.attcollation
LEFT JOIN pg_stats s ON (s.schemaname, s.tablename, s.attname) = (%(schema)s, %(name)s, a.attname)
ORDER BY a.attname, s.inherited DESC;

-- name: checks
SELECT pg_get_expr(conbin, conrelid) AS condition
FROM pg_constraint WHERE conrelid = %(table)s AND contype = 'c' AND convalidated;

-- name: activity
-- The size now, and the rows written since the counters started, over all partitions.
SELECT coalesce(sum(pg_relation_size(c.oid)), 0)::float8 / current_setting('block_size')::int AS pages,
       coalesce(sum(pg_stat_get_live_tuples(c.oid)), 0)::float8 AS live,
       coalesce(sum(pg_stat_get_tuples_inserted(c.oid)), 0)::float8 AS inserted,
       coalesce(sum(pg_stat_get_tuples_updated(c.oid)), 0)::float8 AS updated,
       coalesce(sum(pg_stat_get_tuples_hot_updated(c.oid)), 0)::float8 AS hot,
       coalesce(sum(pg_stat_get_tuples_deleted(c.oid)), 0)::float8 AS deleted,
       coalesce(bool_or(c.relkind = 'f'), false) AS has_foreign_part,
       (SELECT extract(epoch FROM now() - coalesce(stats_reset, pg_postmaster_start_time()))::float8 / 86400
        FROM pg_stat_database WHERE datname = current_database()) AS days
FROM pg_class c
WHERE c.oid = %(table)s OR c.oid IN (SELECT relid FROM pg_partition_tree(%(table)s::oid::regclass));

-- name: trigram_class
SELECT quote_ident(n.nspname) || '.gin_trgm_ops'
FROM pg_extension e JOIN pg_namespace n ON n.oid = e.extnamespace
WHERE e.extname = 'pg_trgm' AND has_schema_privilege(n.oid, 'USAGE');
