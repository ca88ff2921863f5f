-- name: settle
WITH closed AS (
  UPDATE advisor.sales SET settled = true WHERE NOT settled AND period < %(period)s RETURNING *
), posted AS (
  INSERT INTO advisor.ledger (posted_on, period, entry, optimization, sale, holding, payer, amount, currency)
  SELECT %(day)s, period, 'cost', optimization, id, NULL, NULL, cost, currency FROM closed
  UNION ALL
  SELECT %(day)s, s.period, 'charge', s.optimization, s.id, h.id, h.payer, h.share, s.currency
  FROM closed s JOIN advisor.holdings h ON h.sale = s.id
  ORDER BY 5, 7 NULLS FIRST
)
SELECT DISTINCT period FROM closed ORDER BY 1;

-- name: post_trials
INSERT INTO advisor.ledger (posted_on, period, entry, optimization, amount, currency)
SELECT %(day)s, %(period)s, 'trial', optimization, amount, %(currency)s
FROM json_to_recordset(%(rows)s::json) AS t (optimization text, amount numeric);

-- name: open_sale
SELECT * FROM advisor.sales WHERE (period, optimization) = (%(period)s, %(name)s) AND ended_on IS NULL;

-- name: end_sale
UPDATE advisor.sales
SET storage_cost = %(storage)s, upkeep_cost = %(upkeep)s, ended_on = %(day)s, end_reason = %(reason)s
WHERE id = %(sale)s;

-- name: sharers
SELECT holding, cost, shared_by FROM advisor.charges WHERE sale = %(sale)s;

-- name: end_holdings
UPDATE advisor.holdings h SET share = least(h.share, n.share), last_day = least(last_day, %(day)s::date - 1)
FROM json_to_recordset(%(rows)s::json) AS n (id bigint, share numeric) WHERE h.id = n.id;

-- name: withdraw
-- What was measured goes too: a table made again under the same name is another table.
WITH revoked AS (
  UPDATE advisor.access a SET revoked_on = %(day)s
  FROM advisor.holdings h JOIN advisor.sales s ON s.id = h.sale
  WHERE h.id = a.holding AND a.revoked_on IS NULL AND s.optimization = %(name)s
), offers AS (
  DELETE FROM advisor.offers WHERE optimization = %(name)s
), trials AS (
  DELETE FROM advisor.trials WHERE optimization = %(name)s
), measurements AS (
  DELETE FROM advisor.measurements WHERE %(name)s = ANY (uses)
)
UPDATE advisor.optimizations SET live = false WHERE name = %(name)s;

-- name: guard
-- 58 is BEFORE (2) DELETE (8), UPDATE (16) and TRUNCATE (32), for each statement.
SELECT t.tgenabled AS enabled,
       t.tgtype = 58 AND t.tgqual IS NULL AND cardinality(t.tgattr::int2[]) = 0
       AND t.tgfoid IS NOT DISTINCT FROM to_regprocedure('advisor.refuse_change()') AS whole,
       p.prosrc ~ '^\s*BEGIN\s+RAISE EXCEPTION' AS refuses
FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
WHERE t.tgrelid = 'advisor.ledger'::regclass AND t.tgname = 'append_only';

-- name: restore_guard
CREATE OR REPLACE FUNCTION advisor.refuse_change() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RAISE EXCEPTION 'advisor.ledger is append-only';
END $$;
REVOKE ALL ON FUNCTION advisor.refuse_change FROM PUBLIC;
CREATE OR REPLACE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON advisor.ledger
  FOR EACH STATEMENT EXECUTE FUNCTION advisor.refuse_change();
ALTER TABLE advisor.ledger ENABLE ALWAYS TRIGGER append_only;
