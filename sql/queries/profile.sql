-- name: clear_night
DELETE FROM advisor.profile WHERE day = %(day)s;

-- name: record
WITH given AS (
  SELECT * FROM json_to_recordset(%(rows)s::json) AS r (
    role text, fingerprint text, command text, text text, samples text[], executions bigint,
    timed_executions bigint, microseconds bigint, by_hour jsonb, first_at timestamptz, last_at timestamptz)
), shapes AS (
  INSERT INTO advisor.shapes AS s SELECT role, fingerprint, command, text, samples FROM given
  ON CONFLICT (role, fingerprint) DO UPDATE SET samples = excluded.samples
  WHERE s.samples <> excluded.samples AND excluded.samples <> '{}'
)
INSERT INTO advisor.profile
SELECT %(day)s, role, fingerprint, executions, timed_executions, microseconds,
       role IN (SELECT a.role FROM advisor.access a
                WHERE a.granted_on < %(day)s AND coalesce(a.revoked_on, 'infinity') >= %(day)s),
       by_hour, first_at, last_at
FROM given;

-- name: forget_nights
DELETE FROM advisor.profile WHERE day < %(since)s;

-- name: forget_shapes
DELETE FROM advisor.shapes
WHERE (role, fingerprint) IN (SELECT role, fingerprint FROM advisor.shapes
                              EXCEPT SELECT role, fingerprint FROM advisor.profile);

-- name: window
SELECT count(*) AS nights, sum(days_logged) AS days FROM advisor.nights WHERE day >= %(since)s;

-- name: usage
-- Shapes are looked up by key: these tables may have no statistics yet, and a join could be planned
-- as a quadratic loop.
WITH ranked AS (
  SELECT p.*, n.days_logged,
         row_number() OVER (PARTITION BY role, fingerprint ORDER BY executions / days_logged DESC, day) AS place
  FROM advisor.profile p JOIN advisor.nights n USING (day)
), totals AS (
  SELECT role, fingerprint, sum(executions)::bigint AS executions,
         max(executions) FILTER (WHERE place = 1) AS peak_executions,
         max(days_logged) FILTER (WHERE place = 1) AS peak_days,
         coalesce(max(executions / days_logged) FILTER (WHERE place = 2), 0) AS second_rate,
         sum(timed_executions)::bigint AS timed, sum(microseconds)::bigint AS microseconds,
         coalesce(sum(timed_executions) FILTER (WHERE NOT sped_up), 0)::bigint AS baseline_timed,
         coalesce(sum(microseconds) FILTER (WHERE NOT sped_up), 0)::bigint AS baseline_microseconds,
         array_agg(by_hour) AS nights, min(first_at) AS first_at, max(last_at) AS last_at
  FROM ranked GROUP BY role, fingerprint
)
SELECT t.role, t.fingerprint, t.executions, t.peak_executions, t.peak_days, t.second_rate, t.timed,
       t.microseconds, t.baseline_timed, t.baseline_microseconds, t.first_at, t.last_at,
       s.command, s.text, s.samples,
       (SELECT coalesce(jsonb_object_agg(hour, total), '{}')
        FROM (SELECT key, sum(value::bigint) FROM unnest(t.nights) night, jsonb_each_text(night)
              GROUP BY key) hours (hour, total)) AS by_hour
FROM totals t,
     LATERAL (SELECT * FROM advisor.shapes s WHERE (s.role, s.fingerprint) = (t.role, t.fingerprint) OFFSET 0) s
ORDER BY t.role, t.fingerprint;
