-- name: expire_measurements
-- A renewal is measured anew. What is not built is remembered for longer, so that it is not tried again.
-- A failure to time may have been a passing lock, so it is remembered for less long.
DELETE FROM advisor.measurements
WHERE day < CASE WHEN timed THEN %(since)s ELSE %(period)s END
   OR day < CASE WHEN timed THEN %(period)s ELSE %(day)s END
      AND uses <@ ARRAY(SELECT name FROM advisor.optimizations WHERE live);

-- name: expire_trials
DELETE FROM advisor.trials
WHERE day < %(since)s
   OR day < %(period)s AND optimization IN (SELECT name FROM advisor.optimizations WHERE live);

-- name: trials
SELECT * FROM advisor.trials;

-- name: measurements
SELECT * FROM advisor.measurements;

-- name: listed
SELECT * FROM advisor.optimizations
WHERE name IN (SELECT optimization FROM advisor.trials
               UNION ALL SELECT optimization FROM advisor.bids WHERE period = %(period)s)
ORDER BY name;

-- name: forget
WITH trials AS (DELETE FROM advisor.trials WHERE optimization = ANY (%(names)s::text[]))
DELETE FROM advisor.measurements WHERE uses && %(names)s::text[];

-- name: replace_trials
DELETE FROM advisor.trials WHERE optimization = ANY (%(names)s::text[]);

-- name: save_trials
INSERT INTO advisor.trials
SELECT * FROM json_populate_recordset(NULL::advisor.trials, %(rows)s::json)
WHERE optimization IN (SELECT name FROM advisor.optimizations);

-- name: replace_measurements
DELETE FROM advisor.measurements m
USING json_populate_recordset(NULL::advisor.measurements, %(rows)s::json) n
WHERE (m.role, m.fingerprint, m.uses) = (n.role, n.fingerprint, n.uses);

-- name: save_measurements
INSERT INTO advisor.measurements
SELECT * FROM json_populate_recordset(NULL::advisor.measurements, %(rows)s::json);
