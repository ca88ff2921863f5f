-- name: ledger
SELECT posted_on, to_char(period, 'YYYY-MM') AS period, entry, optimization, o.description, payer, amount, currency
FROM (
  SELECT id, posted_on::text, period, entry, optimization, payer, amount, currency FROM advisor.ledger
  UNION ALL
  SELECT NULL, NULL, period, 'open cost', optimization, NULL, cost, currency FROM advisor.sales WHERE NOT settled
  UNION ALL
  SELECT NULL, NULL, period, 'open charge', optimization, payer, amount, currency
  FROM advisor.charges WHERE NOT settled
) entries
JOIN advisor.optimizations o ON o.name = optimization
ORDER BY id, optimization, payer NULLS FIRST;

-- name: dependents
-- Indexes and triggers on users' tables that call our functions are our own gates and marks.
SELECT DISTINCT dependent.type || ' ' || dependent.identity AS object
FROM pg_depend d
LEFT JOIN pg_rewrite r ON d.classid = 'pg_rewrite'::regclass AND r.oid = d.objid
LEFT JOIN pg_attrdef a ON d.classid = 'pg_attrdef'::regclass AND a.oid = d.objid
LEFT JOIN pg_class c ON d.classid = 'pg_class'::regclass AND c.oid = d.objid,
     pg_identify_object(d.refclassid, d.refobjid, 0) ours,
     pg_identify_object(CASE WHEN r.oid IS NULL AND a.oid IS NULL THEN d.classid ELSE 'pg_class'::regclass END,
                        coalesce(r.ev_class, a.adrelid, d.objid), 0) dependent
WHERE d.deptype = 'n' AND d.refobjid >= 16384 AND ours.schema = ANY (%(schemas)s)
  AND coalesce(dependent.schema, '') <> ALL (%(schemas)s)
  AND d.classid <> 'pg_trigger'::regclass AND coalesce(c.relkind, 'r') NOT IN ('i', 'I')
ORDER BY 1;
