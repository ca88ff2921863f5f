-- name: logins
SELECT oid, rolname FROM pg_roles WHERE rolcanlogin;

-- name: unlink_dropped
-- An opt-out must hold for a role that is made again under its name.
WITH dropped AS (DELETE FROM advisor.role_links WHERE role NOT IN (SELECT oid FROM pg_roles) RETURNING *)
UPDATE advisor.roles b SET autobid = p.autobid
FROM dropped JOIN advisor.preferences p USING (role) WHERE b.name = dropped.name AND p.autobid IS NOT NULL;

-- name: forget_preferences
DELETE FROM advisor.preferences WHERE role IN (
  SELECT role FROM advisor.preferences WHERE role NOT IN (SELECT oid FROM pg_roles) FOR UPDATE SKIP LOCKED);

-- name: orphan_bids
UPDATE advisor.bids SET role = NULL WHERE ctid IN (
  SELECT ctid FROM advisor.bids WHERE role NOT IN (SELECT oid FROM pg_roles) FOR UPDATE SKIP LOCKED);

-- name: aliases
SELECT r.rolname::text AS name, b.name || b.former_names AS known_as
FROM advisor.roles b JOIN advisor.role_links l USING (name) JOIN pg_roles r ON r.oid = l.role;

-- name: former_accounts
-- Those whose name a role has now taken.
SELECT name FROM advisor.payers
WHERE name <> ALL (%(accounts)s::text[]) AND name NOT IN (SELECT name FROM advisor.roles)
  AND name IN (SELECT rolname::text FROM pg_roles WHERE rolcanlogin OR oid IN (SELECT role FROM advisor.role_links));

-- name: rename_account
UPDATE advisor.payers SET name = %(new)s WHERE name = %(old)s;

-- name: renamed
SELECT l.name AS old, r.rolname::text AS new
FROM advisor.role_links l JOIN pg_roles r ON r.oid = l.role WHERE r.rolname <> l.name ORDER BY 1;

-- name: is_role
SELECT EXISTS (SELECT FROM advisor.roles WHERE name = %(name)s);

-- name: is_taken
SELECT %(name)s IN (SELECT name FROM advisor.roles UNION ALL SELECT name FROM advisor.payers);

-- name: rename_payer
-- Only a payer who is this role and nobody else takes its new name.
UPDATE advisor.payers SET name = %(new)s
WHERE name = %(old)s
  AND NOT EXISTS (SELECT FROM advisor.roles WHERE payer = %(old)s AND name <> %(old)s)
  AND NOT EXISTS (SELECT FROM advisor.payers WHERE name = %(new)s);

-- name: rename_role
UPDATE advisor.roles SET name = %(new)s WHERE name = %(old)s;

-- name: remember_name
UPDATE advisor.roles SET former_names = array_append(former_names, %(former)s) WHERE name = %(role)s;

-- name: register
-- A role that was dropped and made again under its name is the same user.
WITH new AS (
  SELECT oid, rolname::text AS name FROM pg_roles
  WHERE oid = ANY (%(logins)s::oid[]) AND oid NOT IN (SELECT role FROM advisor.role_links)
), payers AS (
  INSERT INTO advisor.payers SELECT name FROM new ON CONFLICT DO NOTHING
), roles AS (
  INSERT INTO advisor.roles (name, payer) SELECT name, name FROM new ON CONFLICT DO NOTHING
)
INSERT INTO advisor.role_links SELECT name, oid FROM new;

-- name: roles
SELECT b.name, b.payer, b.former_names, r.rolsuper AS superuser,
       pg_has_role(r.oid, n.nspowner, 'MEMBER') AS is_advisor,
       coalesce(p.autobid, b.autobid) AS autobid, p.use_views,
       b.payer IN (SELECT h.payer FROM advisor.holdings h JOIN advisor.sales s ON s.id = h.sale
                   WHERE s.period = %(period)s) AS holds
FROM advisor.roles b
JOIN advisor.role_links l USING (name)
JOIN pg_roles r ON r.oid = l.role
JOIN pg_namespace n ON n.nspname = 'advisor'
LEFT JOIN advisor.preferences p ON p.role = l.role
ORDER BY b.name;

-- name: set_payer
WITH payer AS (INSERT INTO advisor.payers VALUES (%(payer)s) ON CONFLICT DO NOTHING)
UPDATE advisor.roles SET payer = %(payer)s WHERE name = %(role)s;

-- name: bids
SELECT b.optimization, l.name AS role, b.per_day, b.first_day, b.last_day
FROM advisor.bids b JOIN advisor.role_links l USING (role)
WHERE b.period = %(period)s ORDER BY 1, 2;

-- name: spent
-- What is owed for sales that ended within the period.
SELECT h.payer, s.optimization, h.own_bid, h.share FROM advisor.holdings h JOIN advisor.sales s ON s.id = h.sale
WHERE s.period = %(period)s AND s.ended_on IS NOT NULL;
