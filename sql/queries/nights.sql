-- name: latest
SELECT * FROM advisor.nights ORDER BY day DESC LIMIT 2;

-- name: open_currency
SELECT currency FROM advisor.sales WHERE period = %(period)s LIMIT 1;

-- name: begin
WITH old AS (
  UPDATE advisor.nights SET bookmark = NULL
  WHERE bookmark IS NOT NULL AND day < (SELECT max(day) FROM advisor.nights WHERE day < %(day)s)
)
INSERT INTO advisor.nights (day, currency, days_logged, bookmark)
VALUES (%(day)s, %(currency)s, %(days)s, %(bookmark)s::json)
ON CONFLICT (day) DO UPDATE
SET started_at = now(), finished_at = NULL, outcome = 'running', message = NULL,
    currency = excluded.currency, days_logged = excluded.days_logged, bookmark = excluded.bookmark;

-- name: decided
UPDATE advisor.nights SET decided_on = %(digest)s WHERE day = %(day)s;

-- name: finish
UPDATE advisor.nights SET finished_at = now(), outcome = %(outcome)s, message = %(message)s WHERE day = %(day)s;

-- name: record_repair
INSERT INTO advisor.repairs VALUES (%(day)s, %(optimization)s, %(role)s, %(finding)s) ON CONFLICT DO NOTHING;
