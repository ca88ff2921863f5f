-- GRANT for indexes. A sold index has the predicate
--   is_open(its ticket) OR num_nulls(a column) OPERATOR(advisor_gate.<>) -1
-- which each connection folds for itself. The right-hand side is true for every row, so the index is always
-- complete. No query can imply it, because nobody may name the operator.
CREATE SCHEMA advisor_gate;
COMMENT ON SCHEMA advisor_gate IS 'shapley-advisor: EXECUTE on a function ix_... opens the index of that name';

CREATE OPERATOR advisor_gate.<> (LEFTARG = int4, RIGHTARG = int4, FUNCTION = int4ne, RESTRICT = neqsel);

-- It runs inside every write to a table with a sold index, so it must not raise. It runs no query on the
-- advisor's connections either: hypopg stops showing its indexes when one ends during an EXPLAIN.
-- Every name is qualified, since a SET clause for the search path would nearly double its time.
CREATE FUNCTION advisor_gate.is_open(ticket regprocedure) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  -- Superusers and the ticket's owner have a grant option.
  IF pg_catalog.has_function_privilege(session_user, ticket::pg_catalog.oid, 'EXECUTE WITH GRANT OPTION')
     IS NOT TRUE THEN
    RETURN pg_catalog.has_function_privilege(session_user, ticket::pg_catalog.oid, 'EXECUTE') IS TRUE
       AND (pg_catalog.current_setting('advisor.close_gates', true) OPERATOR(pg_catalog.=) 'on') IS NOT TRUE;
  END IF;
  IF pg_catalog.current_setting('advisor.trial_gates', true) OPERATOR(pg_catalog.<>) '' THEN
    RETURN pg_catalog.translate(pg_catalog.textin(pg_catalog.regprocedureout(ticket)), '"()', '')
      OPERATOR(pg_catalog.=) ANY (
        pg_catalog.string_to_array(pg_catalog.current_setting('advisor.trial_gates'), ','));
  END IF;
  IF pg_catalog.current_setting('advisor.close_gates', true) OPERATOR(pg_catalog.=) 'on' THEN
    RETURN false;
  END IF;
  RETURN EXISTS (
    SELECT FROM pg_catalog.pg_proc p, pg_catalog.aclexplode(p.proacl) acl
    WHERE p.oid OPERATOR(pg_catalog.=) ticket::pg_catalog.oid
      AND pg_catalog.pg_get_userbyid(acl.grantee) OPERATOR(pg_catalog.=) session_user);
END $$;

-- Default privileges may have opened the schema to others, or closed the function.
DO $$
DECLARE grantee text;
BEGIN
  FOR grantee IN
    SELECT DISTINCT CASE acl.grantee WHEN 0 THEN 'PUBLIC' ELSE acl.grantee::regrole::text END
    FROM pg_namespace, aclexplode(nspacl) acl WHERE nspname = 'advisor_gate' AND acl.grantee <> nspowner
  LOOP
    EXECUTE format('REVOKE ALL ON SCHEMA advisor_gate FROM %s', grantee);
  END LOOP;
END $$;
GRANT ALL ON SCHEMA advisor_gate TO CURRENT_USER;
GRANT EXECUTE ON FUNCTION advisor_gate.is_open TO PUBLIC;
