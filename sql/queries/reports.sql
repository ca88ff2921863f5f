-- name: begin_reading
-- A role's own defaults must not change a report, and compiling would take longer than these queries.
SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;
SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = ISO; SET LOCAL quote_all_identifiers = off; SET LOCAL jit = off;

-- name: may_read
SELECT coalesce(bool_and(has_table_privilege(c.oid, 'SELECT')), false)
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE n.nspname = 'advisor' AND c.relname = ANY (%s);

-- name: books_owner
SELECT pg_get_userbyid(nspowner) FROM pg_namespace WHERE nspname = 'advisor';

-- name: acts_as_advisor
-- Any role can take an advisory lock, but only these can run a night.
SELECT pg_has_role(a.usesysid, n.nspowner, 'MEMBER')
FROM pg_stat_activity a, pg_namespace n
WHERE a.pid = %s AND n.nspname = 'advisor';

-- name: last_night
SELECT day, started_at, finished_at, outcome, message, currency, now() AS now,
       (SELECT min(day) FROM advisor.nights) AS first_day,
       (SELECT max(finished_at) FROM advisor.nights WHERE outcome = 'ok') AS last_success_at
FROM advisor.nights ORDER BY day DESC LIMIT 1;

-- name: period_currency
SELECT currency FROM advisor.nights WHERE day < %(period)s + interval '1 month' ORDER BY day DESC LIMIT 1;

-- name: payers_of
-- As in advisor.my_bill: her account, and herself from before she joined it. A present name beats a former one.
SELECT payer, name FROM (
  SELECT 1, payer, name FROM advisor.roles WHERE name = %(user)s
  UNION ALL SELECT 2, name, name FROM advisor.payers WHERE name = %(user)s
  UNION ALL SELECT 3, r.payer, r.name FROM advisor.roles r JOIN advisor.role_links l USING (name)
            JOIN pg_roles p ON p.oid = l.role WHERE p.rolname::text = %(user)s
  UNION ALL SELECT 4, rolname::text, rolname::text FROM pg_roles WHERE rolname::text = %(user)s
  UNION ALL SELECT 5, payer, name FROM advisor.roles WHERE %(user)s = ANY (former_names)
) known (rank, payer, name) ORDER BY rank, name LIMIT 1;

-- name: sales
SELECT s.*, o.kind, o.description
FROM advisor.sales s JOIN advisor.optimizations o ON o.name = s.optimization
WHERE s.period = %(period)s
  AND (%(payers)s::text[] IS NULL
       OR EXISTS (SELECT FROM advisor.holdings h WHERE h.sale = s.id AND h.payer = ANY (%(payers)s)))
ORDER BY s.optimization COLLATE "C", s.id;

-- name: charges
SELECT c.payer, c.optimization, c.amount, c.currency, c.settled, c.cost, c.shared_by, c.bid, c.own_bid,
       c.saving_per_day, c.measured, c.first_day, least(c.last_day, s.ended_on - 1) AS last_day,
       c.holding
FROM advisor.charges c
JOIN advisor.holdings h ON h.id = c.holding
JOIN advisor.sales s ON s.id = c.sale
WHERE c.period = %(period)s AND (%(payers)s::text[] IS NULL OR h.payer = ANY (%(payers)s))
ORDER BY c.payer COLLATE "C", c.optimization COLLATE "C", c.holding;

-- name: roles_served
-- Apart from the charges: access has no index that would serve a look-up for each.
SELECT holding, array_agg(DISTINCT role) AS roles FROM advisor.access
WHERE holding = ANY (%s::bigint[]) GROUP BY holding;

-- name: trials
SELECT l.optimization, o.description, l.posted_on, l.amount, l.currency,
       CASE WHEN t.day = l.posted_on THEN coalesce(t.failure, f.reason) END AS failure
FROM advisor.ledger l
JOIN advisor.optimizations o ON o.name = l.optimization
LEFT JOIN advisor.trials t ON t.optimization = l.optimization
LEFT JOIN advisor.offers f ON f.optimization = l.optimization
WHERE l.entry = 'trial' AND l.period = %(period)s
ORDER BY l.id;

-- name: arrivals
-- How many payers had joined each sale by each day on which one did.
SELECT s.id AS sale, s.optimization, s.cost, h.first_day AS day,
       (sum(count(*)) OVER (PARTITION BY s.id ORDER BY h.first_day))::integer AS payers
FROM advisor.sales s JOIN advisor.holdings h ON h.sale = s.id
WHERE s.period = %(period)s
  AND (%(payers)s::text[] IS NULL
       OR EXISTS (SELECT FROM advisor.holdings own WHERE own.sale = s.id AND own.payer = ANY (%(payers)s)))
GROUP BY s.id, h.first_day
ORDER BY s.optimization COLLATE "C", s.id, h.first_day;

-- name: months
SELECT c.period, c.currency, bool_and(c.settled) AS settled, sum(c.amount) AS amount,
       coalesce(sum(c.saving_per_day * held.days) FILTER (WHERE c.measured), 0) AS measured,
       coalesce(sum(c.saving_per_day * held.days) FILTER (WHERE NOT c.measured), 0) AS estimated
FROM advisor.charges c
JOIN advisor.holdings h ON h.id = c.holding
JOIN advisor.sales s ON s.id = c.sale,
LATERAL (SELECT greatest(0, least(c.last_day, s.ended_on - 1) - c.first_day + 1)) held (days)
WHERE c.period BETWEEN %(period)s - interval '11 months' AND %(period)s
  AND (%(payers)s::text[] IS NULL OR h.payer = ANY (%(payers)s))
GROUP BY c.period, c.currency
ORDER BY c.period;

-- name: near_misses
SELECT o.name, o.description, f.build_cost + f.storage_cost + f.upkeep_cost AS cost, f.measured AS cost_measured,
       f.buyers_short, sum(k.bid) AS bids, sum(k.saving_per_day) AS saving_per_day, bool_and(k.measured) AS measured,
       array_agg(k.payer ORDER BY k.saving_per_day DESC, k.payer COLLATE "C") AS payers
FROM advisor.offers f
JOIN advisor.optimizations o ON o.name = f.optimization
JOIN advisor.stakes k ON k.optimization = f.optimization AND (k.saving_per_day > 0 OR k.bid > 0)
WHERE f.buyers_short IS NOT NULL
GROUP BY o.name, f.optimization
ORDER BY f.buyers_short, saving_per_day DESC, o.name COLLATE "C";

-- name: own_offers
-- What she does not hold, with no more than advisor.my_offers tells her.
SELECT o.name, o.description, f.build_cost + f.storage_cost + f.upkeep_cost AS cost, f.measured AS cost_measured,
       NULL::integer AS buyers_short, k.bid AS bids, k.saving_per_day, k.measured, ARRAY[k.payer] AS payers
FROM advisor.offers f
JOIN advisor.optimizations o ON o.name = f.optimization
JOIN advisor.stakes k ON k.optimization = f.optimization AND (k.saving_per_day > 0 OR k.bid > 0)
WHERE k.payer = %(payer)s AND NOT EXISTS (
  SELECT FROM advisor.access a JOIN advisor.holdings h ON h.id = a.holding JOIN advisor.sales s ON s.id = h.sale
  WHERE a.revoked_on IS NULL AND h.payer = k.payer AND s.optimization = o.name)
ORDER BY k.saving_per_day DESC, o.name COLLATE "C";
