-- Privileges and row security.
\getenv root PG_ABS_SRCDIR
\set schema privileges
\i :root/test/lib/regress_setup.sql

CREATE ROLE regress_owner;
CREATE ROLE regress_reader;
CREATE ROLE regress_stranger;
GRANT ALL ON SCHEMA privileges TO PUBLIC;
CREATE TABLE secret AS SELECT * FROM points(80, 4);
CREATE VIEW outcomes AS SELECT call, outcome(call) FROM (VALUES
	($$info('ix')$$), ($$prewarm('ix')$$), ($$verify('ix')$$), ($$recall('ix', 'q')$$),
	($$recall('ix', 'secret')$$), ($$ood_report('t', 'v', 'q')$$), ($$tune('ix', 'q')$$),
	($$captured_queries('ix')$$)) calls (call);
GRANT SELECT ON outcomes TO PUBLIC;

SET ROLE regress_owner;
CREATE TABLE t AS SELECT id, v::vector(4) FROM points(1200, 4);
CREATE TABLE q AS SELECT * FROM points(60, 4);
CREATE INDEX ix ON t USING ooddiskann (v);
GRANT SELECT ON t TO regress_reader;
GRANT SELECT ON q TO PUBLIC;
SELECT * FROM outcomes;
SET ooddiskann.capture_rate = 1;
SET ROLE regress_reader;
SELECT * FROM outcomes;
SET ROLE regress_stranger;
SELECT * FROM outcomes;

-- Under row security a function sees only the caller's rows, or refuses.
SET ROLE regress_owner;
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
CREATE POLICY hundred ON t USING (id <= 100);
SET ROLE regress_reader;
SELECT * FROM outcomes;
SELECT rows_sampled FROM ooddiskann_ood_report('t', 'v', 'q');

-- The sample is read as the table's owner, whoever builds the index.
RESET ROLE;
CREATE INDEX sampled ON t USING ooddiskann (v) WITH (query_sample = secret);
GRANT SELECT ON secret TO regress_owner;
ALTER TABLE secret ENABLE ROW LEVEL SECURITY;
CREATE POLICY dozen ON secret USING (id <= 12);
CREATE INDEX sampled ON t USING ooddiskann (v) WITH (query_sample = secret);
SELECT sample_rows FROM ooddiskann_info('sampled');
REVOKE SELECT ON secret FROM regress_owner;
REINDEX INDEX sampled;

-- An index's expression runs as the owner too, not as a superuser who checks it.
SET ROLE regress_owner;
CREATE FUNCTION as_owner(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
	ASSERT current_user = 'regress_owner';
	RETURN v;
END
$$;
CREATE INDEX expression ON t USING ooddiskann ((as_owner(v)::vector(4))) WHERE id < 20;
RESET ROLE;
SELECT ooddiskann_verify('expression'), ooddiskann_recall('expression', 'q'),
	current_user = session_user AS restored;

\i :root/test/lib/regress_teardown.sql
DROP ROLE regress_owner, regress_reader, regress_stranger;
