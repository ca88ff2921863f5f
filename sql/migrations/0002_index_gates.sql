-- GRANT for indexes. A sold index has the predicate
--   is_open(its ticket) OR num_nulls(a column) OPERATOR(advisor_gate.<>) -1
-- which each connection folds for itself. The right-hand side is true for every row, so the index is always
-- complete. No query can imply it, because nobody may name the operator.
CREATE SCHEMA advisor_gate;
COMMENT ON SCHEMA advisor_gate IS 'shapley-advisor: EXECUTE on a function ix_... opens the index of that name';

CREATE OPERATOR advisor_gate.<> (LEFTARG = int4, RIGHTARG = int4, FUNCTION = int4ne, RESTRICT = neqsel);

-- It runs inside every write to a table with a sold index, so it must not raise. It runs no query on the
-- advisor's connections either: hypopg stops showing its indexes when one ends during an EXPLAIN.
CREATE FUNCTION advisor_gate.is_open(ticket regprocedure) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  -- Superusers and the ticket's owner have a grant option.
  IF has_function_privilege(session_user, ticket::oid, 'EXECUTE WITH GRANT OPTION') IS NOT TRUE THEN
    RETURN has_function_privilege(session_user, ticket::oid, 'EXECUTE') IS TRUE
       AND current_setting('advisor.close_gates', true) IS DISTINCT FROM 'on';
  END IF;
  IF current_setting('advisor.trial_gates', true) <> '' THEN
    RETURN translate(ticket::text, '"()', '') = ANY (string_to_array(current_setting('advisor.trial_gates'), ','));
  END IF;
  IF current_setting('advisor.close_gates', true) = 'on' THEN
    RETURN false;
  END IF;
  RETURN EXISTS (
    SELECT FROM pg_proc, aclexplode(proacl) acl
    WHERE oid = ticket::oid AND acl.grantee <> 0 AND pg_get_userbyid(acl.grantee) = session_user);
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
