-- name: live
SELECT * FROM advisor.optimizations WHERE live ORDER BY name;

-- name: holders
SELECT s.optimization, r.rolname
FROM advisor.access a
JOIN advisor.holdings h ON h.id = a.holding
JOIN advisor.sales s ON s.id = h.sale
JOIN advisor.role_links l ON l.name = a.role
JOIN pg_roles r ON r.oid = l.role
WHERE a.revoked_on IS NULL;
