\echo Use "ALTER EXTENSION ooddiskann UPDATE" to load this file. \quit

-- The server's own hint would be to drop users' views with CASCADE.
DO $$
DECLARE
	dependents text;
BEGIN
	DROP FUNCTION ooddiskann_info_1_0(regclass);
EXCEPTION WHEN dependent_objects_still_exist THEN
	GET STACKED DIAGNOSTICS dependents = PG_EXCEPTION_DETAIL;
	RAISE dependent_objects_still_exist USING
		MESSAGE = 'objects still use ooddiskann_info as version 1.0 declared it',
		DETAIL = dependents,
		HINT = 'Drop them, update the extension, and create them again.';
END
$$;

-- This one returns no row to a role that may not see the index.
CREATE FUNCTION ooddiskann_stat_get_index(
	index oid,
	OUT searches bigint,
	OUT nodes_read bigint,
	OUT direct_reads bigint,
	OUT shared_bytes bigint,
	OUT waiting_since timestamptz,
	OUT audited_recall double precision,
	OUT audited_at timestamptz,
	OUT audit_queries integer,
	OUT search_list_size integer,
	OUT unlinked_rows integer,
	OUT cached_share double precision,
	OUT kept_queries integer,
	OUT not_learning text,
	OUT maintained_at timestamptz,
	OUT last_error text,
	OUT last_error_at timestamptz) RETURNS SETOF record
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 1;
COMMENT ON FUNCTION ooddiskann_stat_get_index IS
	'supply the view ooddiskann_stat_indexes';

CREATE VIEW ooddiskann_stat_indexes AS
	SELECT t.oid AS relid, i.oid AS indexrelid, n.nspname AS schemaname,
		t.relname, i.relname AS indexrelname, s.*
	FROM pg_catalog.pg_class i
		JOIN pg_catalog.pg_am a ON a.oid = i.relam
		JOIN pg_catalog.pg_index x ON x.indexrelid = i.oid
		JOIN pg_catalog.pg_class t ON t.oid = x.indrelid
		JOIN pg_catalog.pg_namespace n ON n.oid = i.relnamespace,
		ooddiskann_stat_get_index(i.oid) s
	WHERE a.amname = 'ooddiskann';
COMMENT ON VIEW ooddiskann_stat_indexes IS
	'the work, recall and upkeep of each ooddiskann index';

CREATE FUNCTION ooddiskann_stat_get_server(
	OUT used_bytes bigint,
	OUT allowed_bytes bigint,
	OUT spare_shm_bytes bigint,
	OUT evictions bigint)
	AS 'MODULE_PATHNAME' LANGUAGE C PARALLEL RESTRICTED;
COMMENT ON FUNCTION ooddiskann_stat_get_server IS
	'supply the view ooddiskann_stat_server';

-- pg_stat_activity hides the worker from roles without pg_read_all_stats.
CREATE VIEW ooddiskann_stat_server AS
	SELECT s.*, w.pid AS worker_pid, w.datname AS worker_database,
		CASE w.state WHEN 'active' THEN w.query ELSE w.state END AS worker_activity,
		w.state_change AS worker_activity_since
	FROM ooddiskann_stat_get_server() s
		LEFT JOIN (SELECT pid, datname, state, query, state_change
			FROM pg_catalog.pg_stat_activity
			WHERE backend_type = 'ooddiskann maintenance'
			ORDER BY backend_start DESC LIMIT 1) w ON true;
COMMENT ON VIEW ooddiskann_stat_server IS
	'the shared memory and the background worker of ooddiskann';

GRANT SELECT ON ooddiskann_stat_indexes, ooddiskann_stat_server TO PUBLIC;

CREATE FUNCTION ooddiskann_measured_distance(internal, internal) RETURNS float8
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ooddiskann_measured_distance IS
	'for plans only: a distance that an index scan has measured already';

-- pgvector's other classes have no operators here.  They are declared so that
-- CREATE INDEX reaches the library, which says what to do instead.
CREATE OPERATOR CLASS vector_l1_ops FOR TYPE vector USING ooddiskann AS
	STORAGE vector;
CREATE OPERATOR CLASS halfvec_l1_ops FOR TYPE halfvec USING ooddiskann AS
	STORAGE halfvec;
CREATE OPERATOR CLASS bit_hamming_ops DEFAULT FOR TYPE pg_catalog.bit USING ooddiskann AS
	STORAGE pg_catalog.bit;
CREATE OPERATOR CLASS bit_jaccard_ops FOR TYPE pg_catalog.bit USING ooddiskann AS
	STORAGE pg_catalog.bit;
CREATE OPERATOR CLASS sparsevec_l2_ops DEFAULT FOR TYPE sparsevec USING ooddiskann AS
	STORAGE sparsevec;
CREATE OPERATOR CLASS sparsevec_ip_ops FOR TYPE sparsevec USING ooddiskann AS
	STORAGE sparsevec;
CREATE OPERATOR CLASS sparsevec_cosine_ops FOR TYPE sparsevec USING ooddiskann AS
	STORAGE sparsevec;
CREATE OPERATOR CLASS sparsevec_l1_ops FOR TYPE sparsevec USING ooddiskann AS
	STORAGE sparsevec;
