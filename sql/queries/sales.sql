-- name: sales
SELECT o.*, s.build_cost, s.storage_cost, s.upkeep_cost, s.size_bytes, s.bundle,
       true AS measured, NULL AS reason, NULL AS buyers_short
FROM advisor.sales s JOIN advisor.optimizations o ON o.name = s.optimization
WHERE s.period = %(period)s AND s.ended_on IS NULL ORDER BY o.name;

-- name: holders
SELECT s.optimization, h.payer, h.saving_per_day, h.measured, h.bid, h.own_bid, h.share
FROM advisor.holdings h JOIN advisor.sales s ON s.id = h.sale
WHERE s.period = %(period)s AND s.ended_on IS NULL ORDER BY h.payer COLLATE "C";

-- name: offers
SELECT o.*, f.* FROM advisor.offers f JOIN advisor.optimizations o ON o.name = f.optimization ORDER BY o.name;

-- name: stakes
SELECT k.optimization, k.payer, k.saving_per_day, k.measured, k.bid, k.own_bid, h.share
FROM advisor.stakes k
LEFT JOIN advisor.sales s ON (s.period, s.optimization) = (%(period)s, k.optimization) AND s.ended_on IS NULL
LEFT JOIN advisor.holdings h ON (h.sale, h.payer) = (s.id, k.payer)
ORDER BY k.payer COLLATE "C";

-- name: save_optimizations
INSERT INTO advisor.optimizations AS o (name, kind, description, tables, spec, instructions)
SELECT name, kind, description, tables, spec, instructions
FROM json_populate_recordset(NULL::advisor.optimizations, %(rows)s::json)
ON CONFLICT (name) DO UPDATE
SET spec = excluded.spec, description = excluded.description, instructions = excluded.instructions
WHERE NOT o.live AND o.spec <> excluded.spec;

-- name: clear_offers
DELETE FROM advisor.offers;

-- name: save_offers
INSERT INTO advisor.offers SELECT * FROM json_populate_recordset(NULL::advisor.offers, %(rows)s::json);

-- name: save_stakes
INSERT INTO advisor.stakes SELECT * FROM json_populate_recordset(NULL::advisor.stakes, %(rows)s::json);

-- name: open_sales
INSERT INTO advisor.sales (period, optimization, first_day, build_cost, storage_cost, upkeep_cost, currency,
                           size_bytes, renewal, bundle, settle, compute_per_hour, storage_per_gb_month, mechanism)
SELECT %(period)s, o.name, %(day)s, f.build_cost, f.storage_cost, f.upkeep_cost, %(currency)s,
       f.size_bytes, o.live, f.bundle, %(settle)s, %(compute_per_hour)s, %(storage_per_gb_month)s, %(mechanism)s
FROM json_populate_recordset(NULL::advisor.offers, %(rows)s::json) f
JOIN advisor.optimizations o ON o.name = f.optimization
WHERE o.name NOT IN (SELECT optimization FROM advisor.sales WHERE period = %(period)s AND ended_on IS NULL)
ORDER BY o.name;

-- name: save_holdings
-- Under settle = 'exit', one who has left keeps the share of her last day.
INSERT INTO advisor.holdings AS h (sale, payer, first_day, last_day, saving_per_day, measured, bid, own_bid, share)
SELECT s.id, n.payer, %(day)s, n.last_day, n.saving_per_day, n.measured, n.bid, n.own_bid, n.share
FROM json_to_recordset(%(rows)s::json) AS n (optimization text, payer text, last_day date,
       saving_per_day numeric, measured boolean, bid numeric, own_bid boolean, share numeric)
JOIN advisor.sales s ON (s.period, s.optimization) = (%(period)s, n.optimization) AND s.ended_on IS NULL
ON CONFLICT (sale, payer) DO UPDATE
SET last_day = greatest(h.last_day, excluded.last_day),
    share = CASE WHEN greatest(h.last_day, excluded.last_day) < %(day)s
                      AND (SELECT settle FROM advisor.sales WHERE id = h.sale) = 'exit'
                 THEN h.share ELSE least(h.share, excluded.share) END
WHERE excluded.share < h.share OR excluded.last_day > h.last_day;

-- name: mark_live
UPDATE advisor.optimizations SET live = NOT live
WHERE live <> (name IN (SELECT optimization FROM advisor.sales WHERE period = %(period)s AND ended_on IS NULL));

-- name: revoke
-- A role that is excluded meanwhile keeps what it has paid for.
UPDATE advisor.access a SET revoked_on = %(day)s
FROM advisor.holdings h
WHERE h.id = a.holding AND a.revoked_on IS NULL
  AND (h.last_day < %(day)s OR a.role NOT IN (SELECT name FROM advisor.role_links));

-- name: grant
INSERT INTO advisor.access (holding, role, granted_on)
SELECT h.id, r.name, %(day)s
FROM advisor.holdings h JOIN advisor.roles r USING (payer)
WHERE h.last_day >= %(day)s AND r.name = ANY (%(roles)s::text[])
ON CONFLICT DO NOTHING;

-- name: forget_optimizations
DELETE FROM advisor.optimizations WHERE name NOT IN (
  SELECT optimization FROM advisor.offers UNION SELECT optimization FROM advisor.trials
  UNION SELECT optimization FROM advisor.sales UNION SELECT optimization FROM advisor.ledger
  UNION SELECT optimization FROM advisor.bids UNION SELECT optimization FROM advisor.repairs);
