-- Views that are never stale. docs/freshness.md explains the design.

CREATE SCHEMA advisor_store;
CREATE SCHEMA advisor_views;
COMMENT ON SCHEMA advisor_store IS
  'Stored rows of the advisor''s views. If one blocks a change to a table, run: advisor release TABLE';
COMMENT ON SCHEMA advisor_views IS 'Views granted by the advisor: see advisor.my_grants';

CREATE TABLE advisor.view_state (
  name text COLLATE "C" PRIMARY KEY,
  spec jsonb NOT NULL,
  -- regclass is dumped by name, so these three hold after a restore.
  source regclass NOT NULL,  -- the plain view that holds the defining statement
  tables regclass[] NOT NULL,
  binding text,              -- what its tables and columns were called when it was made
  -- These are true of one cluster only. Elsewhere they match nothing, and the view is stale.
  watched oid[],
  seal text,
  filenode oid,              -- of the stored rows; null until a refresh has finished
  cleared_at timestamptz     -- when its marks were last deleted
);

-- One row for each view and each transaction that wrote to its tables. Transaction ids start again
-- after a restore, so the time is in the key: a writer must never take an old mark for her own.
CREATE TABLE advisor.view_marks (
  name text COLLATE "C" NOT NULL,
  began_at timestamptz NOT NULL,
  xid xid8 NOT NULL,
  PRIMARY KEY (name, began_at, xid)
) WITH (vacuum_truncate = false);  -- truncation takes a lock that writers would wait for

-- It reads nothing and shares no row with another transaction, so it cannot wait or fail to serialize.
-- It stands beside its table, so that dropping that schema by hand takes the triggers along.
CREATE FUNCTION advisor.view_mark() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  INSERT INTO advisor.view_marks VALUES (TG_ARGV[0], now(), pg_current_xact_id()) ON CONFLICT DO NOTHING;
  RETURN NULL;
END $$;

-- Logical replication fires row triggers only, so a table that holds rows needs both.
CREATE FUNCTION advisor_store.is_marked(view_name text, member oid) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT count(*) = (SELECT CASE relkind WHEN 'r' THEN 2 WHEN 'p' THEN 1 ELSE -1 END FROM pg_class WHERE oid = member)
  FROM pg_trigger
  WHERE tgrelid = member AND tgfoid = 'advisor.view_mark()'::regprocedure
    AND tgargs = convert_to(view_name, 'UTF8') || decode('00', 'hex') AND tgqual IS NULL AND tgattr::text = ''
    AND (tgname::text, tgtype::integer, tgenabled::text) IN (
      ('advisor_' || view_name, 62, 'A'),             -- before each statement that writes
      ('advisor_' || view_name || '_rows', 29, 'R'))  -- after each row that is written
$$;

-- Changes with whatever could let rows come or go without a mark. A catalog row's xmin tells of a
-- change that has since been undone, such as a trigger that was disabled for one load.
CREATE FUNCTION advisor_store.seal(view_name text, watched oid[]) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN encode(sha256(convert_to(ARRAY(
    SELECT concat_ws(' ', oid, relfilenode, relpersistence) COLLATE "C" FROM pg_class WHERE oid = ANY (watched)
    UNION ALL
    SELECT concat_ws(' ', oid, xmin) FROM pg_trigger
    WHERE tgrelid = ANY (watched)
      AND tgname = ANY (ARRAY['advisor_' || view_name, 'advisor_' || view_name || '_rows']::name[])
    UNION ALL
    SELECT concat_ws(' ', inhrelid, inhparent, xmin) FROM pg_inherits
    WHERE inhparent = ANY (watched) OR inhrelid = ANY (watched)
    ORDER BY 1)::text, 'UTF8')), 'hex');
END $$;

-- Whether the stored rows are what the defining statement gives under the caller's snapshot.
CREATE FUNCTION advisor_store.is_fresh(view_name text) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE state record;
BEGIN
  IF EXISTS (SELECT FROM advisor.view_marks WHERE name = view_name) THEN
    RETURN false;
  END IF;
  SELECT watched, seal, filenode INTO state FROM advisor.view_state WHERE name = view_name;
  -- A plain REFRESH, by hand, makes a new file whose rows even older snapshots see.
  RETURN coalesce(state.filenode = pg_relation_filenode(to_regclass('advisor_store.' || view_name))
                  AND state.seal = advisor_store.seal(view_name, state.watched), false);
END $$;

-- The present names of the columns, tables and enum labels that the defining statement is bound to.
CREATE FUNCTION advisor_store.binding(source regclass, tables regclass[]) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN ARRAY(
    SELECT CASE d.refclassid
      WHEN 'pg_class'::regclass
      THEN (pg_identify_object_as_address(d.refclassid, d.refobjid, d.refobjsubid)).object_names::text
      ELSE ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid IN (
                   SELECT unnest(ARRAY[oid, typelem]) FROM pg_type WHERE oid = d.refobjid)
                 ORDER BY enumsortorder)::text END COLLATE "C" AS names
    FROM pg_depend d
    WHERE d.classid = 'pg_rewrite'::regclass AND d.objid = (SELECT oid FROM pg_rewrite WHERE ev_class = source)
      AND (d.refclassid = 'pg_type'::regclass OR d.refclassid = 'pg_class'::regclass AND d.refobjid <> source)
    ORDER BY array_position(tables, d.refobjid::regclass), d.refobjsubid, names)::text;
END $$;

-- The next two are called immutable so that the planner runs them and drops the branches that they rule
-- out. Whatever they rest on for a right answer (names, row security, rights on schemas) discards cached
-- plans when it changes. Freshness does not, so here it only picks among plans that are all right.

-- The branch that this reader must take whatever the view's state, if any.
CREATE FUNCTION advisor_store.required_plan(VARIADIC tables regclass[]) RETURNS text
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE member regclass; required text;
BEGIN
  FOREACH member IN ARRAY tables LOOP
    IF NOT has_schema_privilege(
      (pg_identify_object_as_address('pg_class'::regclass, member, 0)).object_names[1], 'USAGE') THEN
      RETURN 'by name';
    ELSIF row_security_active(member) THEN
      required := 'tables';
    END IF;
  END LOOP;
  RETURN required;
END $$;

CREATE FUNCTION advisor_store.plan(view_name text, required text) RETURNS text
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE statement_text text := current_query();
BEGIN
  IF NOT EXISTS (SELECT FROM advisor.view_state
                 WHERE name = view_name AND binding = advisor_store.binding(source, tables)) THEN
    RETURN 'by name';
  ELSIF required IS NOT NULL THEN
    RETURN required;
  ELSIF coalesce(strpos(statement_text, view_name), 0) = 0
        OR EXISTS (SELECT FROM pg_prepared_statements WHERE statement = statement_text) THEN
    RETURN 'either';  -- the plan may be kept, and run in both states
  ELSIF current_setting('transaction_isolation') = 'serializable' THEN
    RETURN 'tables';
  END IF;
  RETURN CASE WHEN advisor_store.is_fresh(view_name) THEN 'stored' ELSE 'tables' END;
END $$;

-- A refresh runs between the next two, in one READ COMMITTED transaction. It reads after the marks are
-- deleted, so it sees every write whose mark is gone; a write in between only leaves the view stale.
CREATE PROCEDURE advisor_store.begin_refresh(view_name text)
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  UPDATE advisor.view_state s SET filenode = NULL, cleared_at = now(), (watched, seal) = (
    WITH RECURSIVE below (member) AS (
      SELECT unnest(s.tables)::oid UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = member
    ), family (member) AS (
      SELECT member FROM below UNION SELECT inhparent FROM pg_inherits JOIN family ON inhrelid = member
    )
    SELECT array_agg(member),
           CASE WHEN bool_and(advisor_store.is_marked(view_name, member) AND relpersistence = 'p')
                THEN advisor_store.seal(view_name, array_agg(member)) END
    FROM family JOIN pg_class ON oid = member)
  WHERE name = view_name;
  DELETE FROM advisor.view_marks WHERE name = view_name;
$$;

CREATE PROCEDURE advisor_store.finish_refresh(view_name text)
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  UPDATE advisor.view_state SET filenode = pg_relation_filenode(to_regclass('advisor_store.' || view_name))
  WHERE name = view_name AND seal = advisor_store.seal(view_name, watched);
$$;

-- Undoes default privileges and grants by hand.
CREATE PROCEDURE advisor_store.make_private(relation regclass)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE owner regrole := (SELECT relowner FROM pg_class WHERE oid = relation); who text;
BEGIN
  FOR who IN
    SELECT DISTINCT CASE acl.grantee WHEN 0 THEN 'PUBLIC' ELSE acl.grantee::regrole::text END
    FROM (SELECT relacl FROM pg_class WHERE oid = relation
          UNION ALL SELECT attacl FROM pg_attribute WHERE attrelid = relation) lists, aclexplode(lists.relacl) acl
    WHERE acl.grantee <> owner
  LOOP
    EXECUTE format('REVOKE ALL ON %s FROM %s CASCADE', relation, who);
  END LOOP;
  EXECUTE format('GRANT ALL ON %s TO %s', relation, owner);
END $$;

-- What the rewriter may use for the current role. Owning a view, or being a superuser, is not holding it.
CREATE VIEW advisor.view_holdings WITH (security_barrier) AS
SELECT s.name, s.spec,
       -- It changes when a column or a constraint of the view's tables does.
       ARRAY(SELECT xmin::text FROM pg_attribute WHERE attrelid = ANY (s.tables::oid[]) AND attnum > 0
             UNION SELECT oid::text FROM pg_constraint WHERE conrelid = ANY (s.tables::oid[])
             ORDER BY 1)::text AS edition,
       CASE WHEN current_setting('transaction_isolation') = 'serializable' THEN false
            ELSE advisor_store.is_fresh(s.name) END AS fresh
FROM advisor.view_state s
JOIN pg_class w ON w.relnamespace = 'advisor_views'::regnamespace AND w.relname = s.name::name
JOIN pg_roles me ON me.rolname = current_user
WHERE EXISTS (
    SELECT FROM aclexplode(w.relacl) acl
    WHERE acl.privilege_type = 'SELECT' AND acl.grantee <> w.relowner
      AND CASE WHEN acl.grantee IN (0, me.oid) THEN true
               ELSE NOT me.rolsuper AND pg_has_role(acl.grantee, 'USAGE') END)
  AND NOT EXISTS (
    SELECT FROM pg_rewrite r JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
    WHERE r.ev_class = s.source AND d.refclassid = 'pg_class'::regclass AND d.refobjid <> r.ev_class
      AND NOT CASE d.refobjsubid WHEN 0 THEN has_any_column_privilege(d.refobjid, 'SELECT')
                                 ELSE has_column_privilege(d.refobjid, d.refobjsubid::smallint, 'SELECT') END)
  AND advisor_store.plan(s.name, coalesce(advisor_store.required_plan(VARIADIC s.tables), 'stored')) = 'stored';

DO $$
DECLARE given record;
BEGIN
  FOR given IN
    SELECT DISTINCT objects.what, CASE acl.grantee WHEN 0 THEN 'PUBLIC' ELSE acl.grantee::regrole::text END AS who
    FROM (SELECT 'ROUTINE ' || oid::regprocedure, coalesce(proacl, acldefault('f', proowner))
          FROM pg_proc WHERE pronamespace = 'advisor_store'::regnamespace OR oid = 'advisor.view_mark'::regproc
          UNION ALL
          SELECT 'SCHEMA ' || nspname, nspacl FROM pg_namespace
          WHERE nspname IN ('advisor_store', 'advisor_views')) objects (what, list),
         aclexplode(objects.list) acl
  LOOP
    EXECUTE format('REVOKE ALL ON %s FROM %s', given.what, given.who);
  END LOOP;
END $$;
GRANT ALL ON SCHEMA advisor_store, advisor_views TO CURRENT_USER;
GRANT ALL ON ALL ROUTINES IN SCHEMA advisor_store TO CURRENT_USER;
GRANT ALL ON FUNCTION advisor.view_mark TO CURRENT_USER;
CALL advisor_store.make_private('advisor.view_state');
CALL advisor_store.make_private('advisor.view_marks');
CALL advisor_store.make_private('advisor.view_holdings');

GRANT USAGE ON SCHEMA advisor_views TO PUBLIC;
GRANT SELECT ON advisor.view_holdings TO PUBLIC;
-- Views call these with the reader's rights. Without USAGE on the schema she cannot name them herself.
GRANT EXECUTE ON FUNCTION advisor_store.is_fresh, advisor_store.required_plan, advisor_store.plan TO PUBLIC;
