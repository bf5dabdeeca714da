\echo Use "CREATE EXTENSION ooddiskann CASCADE" to load this file. \quit

-- The server puts pgvector's schema on the search path while this runs.
DO $$
BEGIN
	IF pg_catalog.to_regtype('halfvec') IS NULL THEN
		RAISE feature_not_supported USING
			MESSAGE = 'extension "ooddiskann" needs pgvector 0.7.0 or later',
			HINT = 'Install a newer pgvector and run ALTER EXTENSION vector UPDATE.';
	END IF;
END
$$;

CREATE FUNCTION ooddiskann_handler(internal) RETURNS index_am_handler
	AS 'MODULE_PATHNAME' LANGUAGE C;

CREATE ACCESS METHOD ooddiskann TYPE INDEX HANDLER ooddiskann_handler;
COMMENT ON ACCESS METHOD ooddiskann IS
	'graph index for vector search with out-of-distribution queries';

CREATE FUNCTION ooddiskann_measured_distance(internal, internal) RETURNS float8
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ooddiskann_measured_distance IS
	'for plans only: a distance that an index scan has measured already';

-- The strategy numbers are enum Metric.

CREATE OPERATOR CLASS vector_l2_ops DEFAULT FOR TYPE vector USING ooddiskann AS
	OPERATOR 1 <-> (vector, vector) FOR ORDER BY pg_catalog.float_ops;

CREATE OPERATOR CLASS vector_ip_ops FOR TYPE vector USING ooddiskann AS
	OPERATOR 2 <#> (vector, vector) FOR ORDER BY pg_catalog.float_ops;

CREATE OPERATOR CLASS vector_cosine_ops FOR TYPE vector USING ooddiskann AS
	OPERATOR 3 <=> (vector, vector) FOR ORDER BY pg_catalog.float_ops;

CREATE OPERATOR CLASS halfvec_l2_ops DEFAULT FOR TYPE halfvec USING ooddiskann AS
	OPERATOR 1 <-> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops;

CREATE OPERATOR CLASS halfvec_ip_ops FOR TYPE halfvec USING ooddiskann AS
	OPERATOR 2 <#> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops;

CREATE OPERATOR CLASS halfvec_cosine_ops FOR TYPE halfvec USING ooddiskann AS
	OPERATOR 3 <=> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops;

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

-- Each function checks its caller's privileges, so all are left to PUBLIC.

CREATE FUNCTION ooddiskann_info(
	index regclass,
	OUT format_version integer,
	OUT rows bigint,
	OUT sample_rows bigint,
	OUT quantizer text,
	OUT layout text,
	OUT storage text,
	OUT cached_bytes bigint,
	OUT dimensions integer,
	OUT metric text,
	OUT max_neighbors integer,
	OUT degree double precision,
	OUT pq_chunks integer,
	OUT trained boolean,
	OUT partitions integer,
	OUT kernels text,
	OUT search_list_size integer,
	OUT search_list_source text,
	OUT calibration_queries integer,
	OUT calibration text,
	OUT rows_added bigint,
	OUT captured_queries integer,
	OUT rebuild_advised boolean,
	OUT rebuild_reason text,
	OUT maintained_at timestamptz,
	OUT learned_queries integer,
	OUT maintenance_due text,
	OUT measured_recall double precision,
	OUT unlinked_rows integer)
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION ooddiskann_info IS
	'describe an index, and say whether a rebuild would pay';

CREATE FUNCTION ooddiskann_maintain(
	index regclass,
	OUT maintained regclass,
	OUT step text,
	OUT outcome text) RETURNS SETOF record
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 6;
COMMENT ON FUNCTION ooddiskann_maintain IS
	'do now whatever maintenance an index is due for';

CREATE FUNCTION ooddiskann_last_scan(
	OUT nodes_expanded bigint,
	OUT nodes_scored bigint,
	OUT pages bigint,
	OUT direct_reads bigint)
	AS 'MODULE_PATHNAME' LANGUAGE C PARALLEL RESTRICTED;
COMMENT ON FUNCTION ooddiskann_last_scan IS
	'count the work of this backend''s last index scan';

CREATE FUNCTION ooddiskann_verify(index regclass) RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION ooddiskann_verify IS
	'raise an error if an index is damaged or disagrees with its table';

CREATE FUNCTION ooddiskann_prewarm(index regclass) RETURNS bigint
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION ooddiskann_prewarm IS
	'load the codes and the hottest pages of an index';

CREATE FUNCTION ooddiskann_recall(
	index regclass,
	queries regclass,
	k integer DEFAULT 10) RETURNS double precision
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION ooddiskann_recall IS
	'measure the recall of an index against exact search';

CREATE FUNCTION ooddiskann_tune(
	index regclass,
	queries regclass,
	OUT search_list_size integer,
	OUT recall real,
	OUT nodes_expanded real,
	OUT milliseconds real) RETURNS SETOF record
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 20;
COMMENT ON FUNCTION ooddiskann_tune IS
	'calibrate an index for ooddiskann.target_recall';

CREATE FUNCTION ooddiskann_ood_report(
	table_name regclass,
	column_name name,
	queries regclass,
	OUT rows_sampled integer,
	OUT queries_sampled integer,
	OUT row_mahalanobis double precision[],
	OUT query_mahalanobis double precision[],
	OUT row_radius double precision[],
	OUT query_radius double precision[],
	OUT sample_pays boolean,
	OUT verdict text)
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION ooddiskann_ood_report IS
	'say how far queries are from the distribution of a column';

CREATE FUNCTION ooddiskann_captured_queries(
	index regclass,
	OUT embedding vector) RETURNS SETOF vector
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION ooddiskann_captured_queries IS
	'return the queries that ooddiskann.capture_rate has kept';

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
