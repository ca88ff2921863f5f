CREATE SCHEMA advisor;
COMMENT ON SCHEMA advisor IS 'The books of shapley-advisor. Remove them with: advisor uninstall';

CREATE TABLE advisor.migrations (
  version integer PRIMARY KEY,
  applied_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE advisor.nights (
  day date PRIMARY KEY,
  started_at timestamptz NOT NULL DEFAULT now(),
  finished_at timestamptz,
  -- A night that was killed stays 'running'. An 'incomplete' one left work for the next.
  outcome text NOT NULL DEFAULT 'running' CHECK (outcome IN ('running', 'ok', 'incomplete', 'failed')),
  message text,
  currency text NOT NULL,
  days_logged float8 NOT NULL CHECK (days_logged >= 1),
  -- Where the next night reads on; kept for the last two nights. Not jsonb, which refuses text from a log
  -- that the database's encoding lacks.
  bookmark json,
  decided_on text  -- a digest of the inputs, once the market has been cleared
);

-- Who pays -----------------------------------------------------------------------------------------

CREATE TABLE advisor.payers (name text PRIMARY KEY);  -- an account, or a role that is in none

CREATE TABLE advisor.roles (
  name text PRIMARY KEY,
  payer text NOT NULL REFERENCES advisor.payers ON UPDATE CASCADE,
  former_names text[] NOT NULL DEFAULT '{}',
  autobid boolean NOT NULL DEFAULT true  -- her choice when the role was last dropped
);

-- A regrole follows a rename, and a dump writes it as a name. A dropped role has no link.
CREATE TABLE advisor.role_links (
  name text PRIMARY KEY REFERENCES advisor.roles ON UPDATE CASCADE,
  role regrole NOT NULL
);

-- Users write these two, through functions. They have no foreign keys, and a night never waits for their
-- rows, so that a user's open transaction cannot hold it up.
CREATE TABLE advisor.preferences (
  role regrole PRIMARY KEY,
  autobid boolean,   -- null leaves it as in advisor.roles
  use_views boolean  -- null leaves it to the settings
);

CREATE TABLE advisor.bids (
  period date NOT NULL,
  optimization text NOT NULL,
  role regrole,  -- null once the role is dropped
  placed_by text NOT NULL,
  placed_at timestamptz NOT NULL DEFAULT now(),
  per_day numeric(21, 6) NOT NULL CHECK (per_day >= 0 AND per_day <> 'NaN'),
  first_day date NOT NULL,
  last_day date NOT NULL,
  UNIQUE (period, optimization, role)
);

-- What they run ------------------------------------------------------------------------------------

CREATE TABLE advisor.shapes (
  role text NOT NULL REFERENCES advisor.roles ON UPDATE CASCADE,
  fingerprint text NOT NULL,
  command text NOT NULL,
  text text NOT NULL,
  samples text[] NOT NULL,
  PRIMARY KEY (role, fingerprint)
);

CREATE TABLE advisor.profile (
  day date NOT NULL,
  role text NOT NULL REFERENCES advisor.roles ON UPDATE CASCADE,
  fingerprint text NOT NULL,
  executions bigint NOT NULL,
  timed_executions bigint NOT NULL,
  microseconds bigint NOT NULL,
  sped_up boolean NOT NULL,  -- the role held a grant, so these times are no baseline
  by_hour jsonb NOT NULL,
  first_at timestamptz,
  last_at timestamptz,
  PRIMARY KEY (day, role, fingerprint)
);

-- What is for sale ---------------------------------------------------------------------------------

CREATE TABLE advisor.optimizations (
  name text PRIMARY KEY,
  kind text NOT NULL,
  description text NOT NULL,
  tables jsonb NOT NULL,  -- [[schema, table], ...]
  spec jsonb NOT NULL,
  instructions text NOT NULL,
  live boolean NOT NULL DEFAULT false  -- it should exist in the database
);

-- The last time that each was really built or measured, beside what had been estimated.
CREATE TABLE advisor.trials (
  optimization text PRIMARY KEY REFERENCES advisor.optimizations ON DELETE CASCADE,
  day date NOT NULL,
  size_bytes bigint NOT NULL,
  build_seconds float8 NOT NULL,
  upkeep_seconds_per_day float8 NOT NULL,
  estimated_size_bytes bigint NOT NULL,
  estimated_upkeep_seconds_per_day float8 NOT NULL,
  failure text
);

CREATE TABLE advisor.measurements (
  role text NOT NULL REFERENCES advisor.roles ON UPDATE CASCADE,
  fingerprint text NOT NULL,
  uses text[] NOT NULL,
  day date NOT NULL,
  seconds_saved float8 NOT NULL,
  seconds_before float8 NOT NULL,
  rank float8 NOT NULL,
  fresh_share float8 NOT NULL,
  timed boolean NOT NULL  -- false: it was tried and could not be timed, so the figures are estimates
);

-- The last night's offers.
CREATE TABLE advisor.offers (
  optimization text PRIMARY KEY REFERENCES advisor.optimizations,
  build_cost numeric NOT NULL,
  storage_cost numeric NOT NULL,
  upkeep_cost numeric NOT NULL,
  size_bytes bigint NOT NULL,
  measured boolean NOT NULL,
  bundle text[] NOT NULL,  -- all that is sold with it, itself included; empty if it is sold alone
  reason text,             -- why it is not sold; null if it is
  buyers_short integer     -- how many more buyers would get it built; null if sold, or if nobody bids
);

CREATE TABLE advisor.stakes (
  optimization text NOT NULL REFERENCES advisor.offers ON DELETE CASCADE,
  payer text NOT NULL REFERENCES advisor.payers ON UPDATE CASCADE,
  saving_per_day numeric NOT NULL,  -- on top of what she holds
  measured boolean NOT NULL,
  bid numeric NOT NULL,             -- for the rest of the period
  own_bid boolean NOT NULL,
  PRIMARY KEY (optimization, payer)
);

-- What was sold ------------------------------------------------------------------------------------

CREATE TABLE advisor.sales (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  period date NOT NULL,  -- the first of the month
  optimization text NOT NULL REFERENCES advisor.optimizations,
  first_day date NOT NULL,
  build_cost numeric NOT NULL CHECK (build_cost >= 0),
  storage_cost numeric NOT NULL CHECK (storage_cost >= 0),
  upkeep_cost numeric NOT NULL CHECK (upkeep_cost >= 0),
  cost numeric GENERATED ALWAYS AS (build_cost + storage_cost + upkeep_cost) STORED,
  currency text NOT NULL,
  -- The settings that it was first sold under, so that an old bill can still be checked.
  compute_per_hour numeric NOT NULL,
  storage_per_gb_month numeric NOT NULL,
  mechanism text NOT NULL,
  size_bytes bigint NOT NULL,
  renewal boolean NOT NULL,
  bundle text[] NOT NULL,
  settle text NOT NULL CHECK (settle IN ('period', 'exit')),
  ended_on date,  -- it ceased to exist within the period, and the costs were cut to the days before
  end_reason text,
  settled boolean NOT NULL DEFAULT false
);
CREATE UNIQUE INDEX ON advisor.sales (period, optimization) WHERE ended_on IS NULL;

-- One for each payer who was served. The figures are those of the night on which she was.
CREATE TABLE advisor.holdings (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  sale bigint NOT NULL REFERENCES advisor.sales,
  payer text NOT NULL REFERENCES advisor.payers ON UPDATE CASCADE,
  first_day date NOT NULL,
  last_day date NOT NULL,
  saving_per_day numeric NOT NULL,
  measured boolean NOT NULL,
  bid numeric NOT NULL,
  own_bid boolean NOT NULL,
  share numeric NOT NULL CHECK (share >= 0 AND share <= bid),  -- owed so far; it can only fall
  UNIQUE (sale, payer)
);

-- Who should have, or had, access: from the night of granted_on to the night of revoked_on.
CREATE TABLE advisor.access (
  holding bigint NOT NULL REFERENCES advisor.holdings,
  role text NOT NULL REFERENCES advisor.roles ON UPDATE CASCADE,
  granted_on date NOT NULL,
  revoked_on date
);
CREATE UNIQUE INDEX ON advisor.access (holding, role) WHERE revoked_on IS NULL;
CREATE INDEX ON advisor.access (holding);

CREATE TABLE advisor.repairs (
  day date NOT NULL,
  optimization text NOT NULL,
  role text,  -- whose access was wrong; null for a fault of the object
  finding text NOT NULL,
  UNIQUE NULLS NOT DISTINCT (day, optimization, role, finding)
);

-- Settling posts a sale's cost and its charges together. A trial is the provider's own cost.
CREATE TABLE advisor.ledger (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  posted_on date NOT NULL,
  period date NOT NULL,
  entry text NOT NULL CHECK (entry IN ('cost', 'charge', 'trial')),
  optimization text NOT NULL REFERENCES advisor.optimizations,
  sale bigint REFERENCES advisor.sales CHECK ((sale IS NULL) = (entry = 'trial')),
  holding bigint UNIQUE REFERENCES advisor.holdings CHECK ((holding IS NOT NULL) = (entry = 'charge')),
  payer text CHECK ((payer IS NOT NULL) = (entry = 'charge')),  -- her name when it was posted
  amount numeric NOT NULL CHECK (amount >= 0),
  currency text NOT NULL
);
CREATE UNIQUE INDEX ON advisor.ledger (sale) WHERE entry = 'cost';

-- Under a publication FOR ALL TABLES, a table without a primary key would refuse updates and deletes.
ALTER TABLE advisor.bids REPLICA IDENTITY FULL;
ALTER TABLE advisor.measurements REPLICA IDENTITY FULL;
ALTER TABLE advisor.access REPLICA IDENTITY FULL;
ALTER TABLE advisor.repairs REPLICA IDENTITY FULL;

CREATE FUNCTION advisor.refuse_change() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RAISE EXCEPTION 'advisor.ledger is append-only';
END $$;
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON advisor.ledger
  FOR EACH STATEMENT EXECUTE FUNCTION advisor.refuse_change();
ALTER TABLE advisor.ledger ENABLE ALWAYS TRIGGER append_only;

-- Each holding with what it is charged: from the ledger once settled, until then the share so far.
CREATE VIEW advisor.charges AS
SELECT h.id AS holding, s.id AS sale, s.period, s.optimization, coalesce(l.payer, h.payer) AS payer,
       coalesce(l.amount, h.share) AS amount, s.currency, s.settled, s.cost,
       (SELECT count(*) FROM advisor.holdings others
        WHERE others.sale = s.id AND (s.settle = 'period' OR others.first_day <= greatest(h.first_day, h.last_day))
       ) AS shared_by,
       h.first_day, h.last_day, h.bid, h.own_bid, h.saving_per_day, h.measured
FROM advisor.holdings h
JOIN advisor.sales s ON s.id = h.sale
LEFT JOIN advisor.ledger l ON l.holding = h.id;

-- What users see and do ----------------------------------------------------------------------------

CREATE VIEW advisor.me AS
SELECT r.name, r.payer
FROM advisor.roles r JOIN advisor.role_links l USING (name)
WHERE l.role = (SELECT oid FROM pg_roles WHERE rolname = session_user);

-- A bid counts from the next night.
CREATE VIEW advisor.next_slot AS
SELECT day, date_trunc('month', day::timestamp)::date AS period,
       (date_trunc('month', day::timestamp) + interval '1 month - 1 day')::date AS period_end
FROM (SELECT max(day) + 1 AS day FROM advisor.nights) next;

CREATE VIEW advisor.my_offers WITH (security_barrier) AS
SELECT o.name AS optimization, o.kind, o.description,
       f.build_cost + f.storage_cost + f.upkeep_cost AS cost,
       k.saving_per_day, CASE WHEN k.measured THEN 'measured' ELSE 'estimated' END AS basis,
       k.bid, b.per_day AS own_bid_per_day, b.last_day AS own_bid_last_day,
       o.live AS built,
       EXISTS (SELECT FROM advisor.access a
               JOIN advisor.holdings h ON h.id = a.holding JOIN advisor.sales s ON s.id = h.sale
               WHERE a.role = me.name AND a.revoked_on IS NULL AND s.optimization = o.name) AS held,
       f.bundle
FROM advisor.me
JOIN advisor.stakes k USING (payer)
JOIN advisor.offers f USING (optimization)
JOIN advisor.optimizations o ON o.name = f.optimization
LEFT JOIN advisor.bids b ON b.optimization = o.name AND b.period = (SELECT period FROM advisor.next_slot)
     AND b.role = (SELECT oid FROM pg_roles WHERE rolname = session_user);

CREATE VIEW advisor.my_grants WITH (security_barrier) AS
SELECT o.name AS optimization, o.kind, o.description, a.granted_on AS first_day, h.last_day, o.instructions
FROM advisor.me
JOIN advisor.access a ON a.role = me.name AND a.revoked_on IS NULL
JOIN advisor.holdings h ON h.id = a.holding
JOIN advisor.sales s ON s.id = h.sale
JOIN advisor.optimizations o ON o.name = s.optimization;

CREATE VIEW advisor.my_bill WITH (security_barrier) AS
SELECT to_char(c.period, 'YYYY-MM') AS period, c.payer, c.optimization, o.description, c.amount, c.currency,
       c.settled, c.cost, c.shared_by, c.bid, c.saving_per_day,
       CASE WHEN c.measured THEN 'measured' ELSE 'estimated' END AS basis, c.first_day, c.last_day
FROM advisor.me
JOIN advisor.holdings h ON h.payer IN (me.payer, me.name)
JOIN advisor.charges c ON c.holding = h.id
JOIN advisor.optimizations o ON o.name = c.optimization;

CREATE FUNCTION advisor.bid(optimization text, per_day numeric, last_day date DEFAULT NULL) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_column
DECLARE
  slot record;
  earlier record;
  until date;
  bidder regrole := (SELECT oid FROM pg_roles WHERE rolname = session_user);
BEGIN
  IF NOT EXISTS (SELECT FROM advisor.my_offers o WHERE o.optimization = bid.optimization) THEN
    RAISE invalid_parameter_value USING MESSAGE = format(
      'You have no offer named %L. Choose one from advisor.my_offers.', left(bid.optimization, 100));
  END IF;
  IF (bid.per_day >= 0 AND bid.per_day < 1e15 AND bid.per_day = round(bid.per_day, 6)) IS NOT TRUE THEN
    RAISE invalid_parameter_value USING MESSAGE = format(
      'The bid is %s. Give an amount of 0 or more, with at most 15 digits before the point and 6 after it.',
      coalesce(left(bid.per_day::text, 40), 'null'));
  END IF;
  SELECT * INTO slot FROM advisor.next_slot;
  SELECT * INTO earlier FROM advisor.bids b
  WHERE (b.period, b.optimization, b.role) = (slot.period, bid.optimization, bidder) FOR UPDATE;
  until := coalesce(bid.last_day, slot.period_end);
  IF until NOT BETWEEN slot.day AND slot.period_end THEN
    RAISE invalid_parameter_value USING MESSAGE = format(
      'The last day is %s. Give a day from the next night, %s, to the end of its period, %s.',
      until, slot.day, slot.period_end);
  END IF;
  INSERT INTO advisor.bids AS b (period, optimization, role, placed_by, per_day, first_day, last_day)
  VALUES (slot.period, bid.optimization, bidder, session_user, bid.per_day, slot.day, until)
  ON CONFLICT (period, optimization, role) DO UPDATE
  SET per_day = excluded.per_day, first_day = excluded.first_day, last_day = excluded.last_day, placed_at = now()
  WHERE excluded.per_day >= b.per_day AND excluded.last_day >= b.last_day;
  IF NOT FOUND THEN
    RAISE invalid_parameter_value USING MESSAGE = format(
      'You have bid %s a day until %s. A bid is binding: it can only be raised or made longer.',
      earlier.per_day, earlier.last_day);
  END IF;
  RETURN format('You bid %s a day for %s, from the next night until %s.', bid.per_day, bid.optimization, until);
END $$;

CREATE FUNCTION advisor.set_autobid(enabled boolean) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
  INSERT INTO advisor.preferences (role, autobid) SELECT oid, enabled FROM pg_roles WHERE rolname = session_user
  ON CONFLICT (role) DO UPDATE SET autobid = excluded.autobid
$$;

CREATE FUNCTION advisor.use_views(enabled boolean) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
  INSERT INTO advisor.preferences (role, use_views) SELECT oid, enabled FROM pg_roles WHERE rolname = session_user
  ON CONFLICT (role) DO UPDATE SET use_views = excluded.use_views
$$;

-- The owner's default privileges may have opened any of the above to others.
DO $$
DECLARE given record;
BEGIN
  FOR given IN
    SELECT DISTINCT objects.what, CASE acl.grantee WHEN 0 THEN 'PUBLIC' ELSE acl.grantee::regrole::text END AS who
    FROM (SELECT 'TABLE ' || oid::regclass, relacl FROM pg_class WHERE relnamespace = 'advisor'::regnamespace
          UNION ALL
          SELECT 'FUNCTION ' || oid::regprocedure, coalesce(proacl, acldefault('f', proowner))
          FROM pg_proc WHERE pronamespace = 'advisor'::regnamespace
          UNION ALL
          SELECT 'SCHEMA advisor', nspacl FROM pg_namespace WHERE nspname = 'advisor') objects (what, list),
         aclexplode(objects.list) acl
    WHERE acl.grantee <> acl.grantor
  LOOP
    EXECUTE format('REVOKE ALL ON %s FROM %s', given.what, given.who);
  END LOOP;
END $$;

GRANT USAGE ON SCHEMA advisor TO PUBLIC;
GRANT SELECT ON advisor.migrations, advisor.my_offers, advisor.my_grants, advisor.my_bill TO PUBLIC;
GRANT EXECUTE ON FUNCTION advisor.bid, advisor.set_autobid, advisor.use_views TO PUBLIC;
