\echo Use "ALTER EXTENSION ooddiskann UPDATE" to load this file. \quit

-- A function cannot gain columns, and dropping it would take users' views with
-- it.  They keep the old one, under another name.
ALTER FUNCTION ooddiskann_info(regclass) RENAME TO ooddiskann_info_1_0;
COMMENT ON FUNCTION ooddiskann_info_1_0 IS
	'ooddiskann_info for views that were made with version 1.0';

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
