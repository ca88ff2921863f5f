-- name: may_audit
SELECT pg_has_role(nspowner, 'USAGE') AS allowed, pg_get_userbyid(nspowner) AS owner
FROM pg_namespace WHERE nspname = 'advisor';

-- name: logins
-- Each role that can connect here, with who pays for it.
SELECT p.rolname AS name, p.rolsuper OR pg_has_role(p.oid, n.nspowner, 'MEMBER') AS trusted, r.payer
FROM pg_roles p
JOIN pg_namespace n ON n.nspname = 'advisor'
LEFT JOIN advisor.role_links l ON l.role = p.oid
LEFT JOIN advisor.roles r ON r.name = l.name
WHERE p.rolcanlogin AND has_database_privilege(p.oid, current_database(), 'CONNECT')
ORDER BY p.rolname;

-- name: members
-- The login roles that have a grantee's privileges, or can take them with SET ROLE.
SELECT g.rolname AS grantee, m.rolname AS member, pg_has_role(m.oid, g.oid, 'USAGE') AS inherits
FROM pg_roles g JOIN pg_roles m ON m.oid <> g.oid AND m.rolcanlogin AND NOT m.rolsuper
WHERE g.rolname = ANY (%(grantees)s) AND g.oid IN (SELECT roleid FROM pg_auth_members)
  AND (pg_has_role(m.oid, g.oid, 'USAGE') OR pg_has_role(m.oid, g.oid, %(may_set)s))
ORDER BY 1, 2;

-- name: holders
SELECT s.optimization, p.rolname AS role, h.payer
FROM advisor.access a
JOIN advisor.holdings h ON h.id = a.holding
JOIN advisor.sales s ON s.id = h.sale
JOIN advisor.role_links l ON l.name = a.role
JOIN pg_roles p ON p.oid = l.role
WHERE a.revoked_on IS NULL;

-- name: names
SELECT name FROM advisor.optimizations;

-- name: powerful
-- Who can get around a gate. The first two powers include the others.
WITH logins AS (
  SELECT p.oid, p.rolname, p.rolsuper, p.rolcreaterole, p.oid = n.nspowner AS owns_books,
         pg_has_role(p.oid, n.nspowner, 'MEMBER') AS acts_as_advisor,
         EXISTS (SELECT FROM pg_roles s WHERE s.rolsuper AND pg_has_role(p.oid, s.oid, %(may_set)s)) AS can_be_super
  FROM pg_roles p JOIN pg_namespace n ON n.nspname = 'advisor'
  WHERE p.oid = n.nspowner OR p.rolcanlogin AND has_database_privilege(p.oid, current_database(), 'CONNECT')
), others AS (
  SELECT * FROM logins WHERE NOT can_be_super AND NOT acts_as_advisor
), owned AS (
  SELECT DISTINCT c.relowner, n.nspname || '.' || c.relname AS name
  FROM advisor.optimizations o, jsonb_array_elements(o.tables) t
  JOIN pg_namespace n ON n.nspname = t ->> 0
  JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = t ->> 1
  WHERE o.live
)
SELECT rolname AS role, '{}'::text[] AS tables,
       CASE WHEN owns_books THEN 'advisor' WHEN rolsuper THEN 'superuser'
            WHEN can_be_super THEN 'superuser_member' ELSE 'advisor_member' END AS power
FROM logins WHERE can_be_super OR acts_as_advisor
UNION ALL
SELECT rolname, array_agg(owned.name ORDER BY owned.name), 'table_owner'
FROM others JOIN owned ON pg_has_role(others.oid, owned.relowner, 'MEMBER') GROUP BY rolname
UNION ALL
SELECT rolname, '{}', power
FROM others, unnest(ARRAY['pg_read_all_data', 'pg_write_all_data']) power WHERE pg_has_role(oid, power, 'MEMBER')
UNION ALL
SELECT rolname, '{}', 'createrole'
FROM others WHERE rolcreaterole AND current_setting('server_version_num')::integer < 160000
ORDER BY role, power;

-- name: privileges
-- All that others than the owner may do with the books, and with the schemas that hide the gates and stored rows.
WITH RECURSIVE optimized AS (
  SELECT c.oid, c.relowner
  FROM advisor.optimizations o, jsonb_array_elements(o.tables) t
  JOIN pg_namespace n ON n.nspname = t ->> 0
  JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = t ->> 1
  UNION
  SELECT c.oid, c.relowner FROM optimized JOIN pg_inherits i ON i.inhparent = optimized.oid
  JOIN pg_class c ON c.oid = i.inhrelid
), objects (what, columns, owner, acl) AS (
  SELECT 'TABLE ' || c.oid::regclass, '', c.relowner, c.relacl
  FROM pg_class c WHERE c.relnamespace = 'advisor'::regnamespace
  UNION ALL
  SELECT 'TABLE ' || c.oid::regclass, format(' (%%I)', a.attname), c.relowner, a.attacl
  FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND NOT a.attisdropped
  WHERE c.relnamespace = 'advisor'::regnamespace
  UNION ALL
  SELECT 'FUNCTION ' || p.oid::regprocedure, '', p.proowner, coalesce(p.proacl, acldefault('f', p.proowner))
  FROM pg_proc p WHERE p.pronamespace = 'advisor'::regnamespace
  UNION ALL
  SELECT 'SCHEMA ' || quote_ident(nspname), '', nspowner, nspacl FROM pg_namespace WHERE nspname = ANY (%(schemas)s)
)
SELECT DISTINCT o.what, given.privilege_type || o.columns AS privilege, r.rolname AS role
FROM objects o, aclexplode(o.acl) given LEFT JOIN pg_roles r ON r.oid = given.grantee
WHERE given.grantee <> o.owner
  -- The owner of a table with a gated index needs to see the gate, to change a column's type.
  AND NOT (o.what = 'SCHEMA advisor_gate' AND given.privilege_type = 'USAGE' AND given.grantee IN (
    SELECT c.relowner FROM pg_depend d JOIN pg_class c ON c.oid = d.objid
    WHERE d.classid = 'pg_class'::regclass AND d.refclassid = 'pg_proc'::regclass
      AND d.refobjid = to_regproc('advisor_gate.is_open')))
  -- The advisor lets the owners of its tables see the gates. With no index sold there is nothing to get around.
  AND NOT ((o.what, given.privilege_type) = ('SCHEMA advisor_gate', 'USAGE')
           AND (given.grantee IN (SELECT relowner FROM optimized)
                OR NOT EXISTS (SELECT FROM advisor.optimizations WHERE live AND kind = 'index')))
ORDER BY role, what, privilege;

-- name: sale_totals
SELECT s.period, s.optimization, s.cost, s.settle, s.settled, l.amount AS posted_cost,
       count(c.holding) AS payers, coalesce(sum(c.amount), 0) AS charged,
       coalesce(max(c.amount) - min(c.amount), 0) AS spread,
       EXISTS (SELECT FROM advisor.nights n
               WHERE n.outcome = 'ok' AND n.day >= s.period + interval '1 month') AS due
FROM advisor.sales s
LEFT JOIN advisor.ledger l ON l.sale = s.id AND l.entry = 'cost'
LEFT JOIN advisor.charges c ON c.sale = s.id
GROUP BY s.id, l.amount
ORDER BY s.period, s.id;

-- name: odd_charges
SELECT s.period, s.optimization, s.settled, h.payer, h.share, h.bid, l.amount AS posted
FROM advisor.holdings h
JOIN advisor.sales s ON s.id = h.sale
LEFT JOIN advisor.ledger l ON l.holding = h.id
WHERE l.amount IS DISTINCT FROM CASE WHEN s.settled THEN h.share END OR h.share > h.bid
ORDER BY s.period, h.id;

-- name: repairs
SELECT day, optimization, role, finding FROM advisor.repairs
WHERE day BETWEEN %(first)s AND %(last)s
ORDER BY day DESC, optimization COLLATE "C", role COLLATE "C" NULLS FIRST, finding;

-- name: next_night
SELECT min(day) FROM advisor.nights WHERE day > %(day)s;

-- name: access_on
SELECT c.optimization, a.role, c.payer, a.granted_on, a.revoked_on, round(c.amount, 6) AS amount, c.currency,
       round(c.cost, 6) AS cost, c.shared_by, round(c.bid, 6) AS bid, c.own_bid
FROM advisor.access a JOIN advisor.charges c USING (holding)
WHERE a.granted_on <= %(day)s AND (a.revoked_on IS NULL OR a.revoked_on > %(day)s)
ORDER BY c.optimization COLLATE "C", a.role COLLATE "C";
