-- Rows, queries and oracles for tests of a table that changes.  The tables that
-- these functions take have the columns id and v.
CREATE EXTENSION ooddiskann CASCADE;

CREATE FUNCTION noise(seed int, axis int) RETURNS float8
	LANGUAGE sql IMMUTABLE PARALLEL SAFE
	RETURN (hashint4extended(seed, axis) & 65535) / 65536::float8 - 0.5;

-- Uniform in a cube.
CREATE FUNCTION point_at(seed int, dims int = 16) RETURNS vector
	LANGUAGE sql IMMUTABLE PARALLEL SAFE
	RETURN ARRAY(SELECT noise(seed, axis) FROM generate_series(1, dims) axis)::vector;

-- Far outside that cube, and spread along only half of its axes.
CREATE FUNCTION query_at(seed int) RETURNS vector
	LANGUAGE sql IMMUTABLE PARALLEL SAFE
	RETURN ARRAY(SELECT 0.5 + noise(-seed, axis) * (0.5 + axis % 2 * 3)
		FROM generate_series(1, 16) axis)::vector;

CREATE FUNCTION create_table(name text, kind text = '') RETURNS void
	LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('CREATE %s TABLE %s (id int, note int, v vector(16))', kind, name);
END $$;

CREATE FUNCTION add_rows(t regclass, first int, last int) RETURNS void
	LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('INSERT INTO %s (id, v) SELECT i, point_at(i)
		FROM generate_series(%s, %s) i', t, first, last);
END $$;

-- The steps that ooddiskann_maintain() takes for a table's indexes.
CREATE FUNCTION maintain(t regclass) RETURNS text LANGUAGE sql AS $$
	SELECT string_agg(step, ' ')
	FROM (SELECT c.oid FROM pg_index JOIN pg_class c ON c.oid = indexrelid
			JOIN pg_am am ON am.oid = relam
		WHERE indrelid = t AND amname = 'ooddiskann' OFFSET 0) ours, ooddiskann_maintain(oid)
$$;

-- Like add_rows(), and then does what is due, which links them.
CREATE FUNCTION add_linked_rows(t regclass, first int, last int) RETURNS void
	LANGUAGE plpgsql AS $$
BEGIN
	PERFORM add_rows(t, first, last);
	PERFORM maintain(t);
END $$;

-- A sparse graph is cheap to make, and shows lost edges sooner.
CREATE FUNCTION create_index(name text, t regclass, options text = NULL)
	RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('CREATE INDEX %s ON %s USING ooddiskann (v) WITH (%s)', name, t,
		concat_ws(', ', 'max_neighbors = 16, build_list_size = 32', options));
END $$;

-- The ids that an index scan returns; it is an error if the plan has none.
CREATE FUNCTION nearest(t regclass, q vector, k int = 10) RETURNS int[]
	LANGUAGE plpgsql STABLE SET enable_seqscan = off SET enable_sort = off AS $$
DECLARE
	query text := format('SELECT ARRAY(SELECT id FROM %s ORDER BY v <-> %L LIMIT %L)',
		t, q, k);
	ids int[];
BEGIN
	PERFORM require_index_scan(query);
	EXECUTE query INTO ids;
	RETURN ids;
END $$;

CREATE FUNCTION require_index_scan(query text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
	plan text;
BEGIN
	EXECUTE 'EXPLAIN (FORMAT yaml, COSTS off) ' || query INTO plan;
	IF plan !~ 'Order By:' THEN
		RAISE 'no ordered index scan in %', plan;
	END IF;
END $$;

CREATE FUNCTION exact(t regclass, q vector, k int = 10) RETURNS int[]
	LANGUAGE plpgsql STABLE AS $$
DECLARE
	ids int[];
BEGIN
	EXECUTE format('SELECT ARRAY(SELECT id FROM %s ORDER BY (v <-> $1) + 0 LIMIT $2)', t)
		INTO ids USING q, k;
	RETURN ids;
END $$;

-- The number of rows, if an index scan returns each once; otherwise an error.
CREATE FUNCTION reachable(t regclass, q vector = point_at(0)) RETURNS int
	LANGUAGE plpgsql STABLE SET ooddiskann.scan_order = relaxed AS $$
DECLARE
	found int[] := nearest(t, q, NULL);
	held int[] := exact(t, q, NULL);
	lost int[] := ARRAY(SELECT unnest(held) EXCEPT ALL SELECT unnest(found));
	extra int[] := ARRAY(SELECT unnest(found) EXCEPT ALL SELECT unnest(held));
BEGIN
	IF lost <> '{}' OR extra <> '{}' THEN
		RAISE 'a scan of % lost the rows % and added %', t, lost, extra;
	END IF;
	RETURN cardinality(found);
END $$;

-- Likewise, after ooddiskann_verify() has passed the table's indexes.
CREATE FUNCTION sound_rows(t regclass) RETURNS int LANGUAGE plpgsql AS $$
BEGIN
	PERFORM ooddiskann_verify(c.oid)
	FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = relam
	WHERE indrelid = t AND amname = 'ooddiskann';
	RETURN reachable(t);
END $$;

-- What 20 searches return, at an effort so low that a wrong code changes it.
CREATE FUNCTION answers(t regclass) RETURNS text
	LANGUAGE sql STABLE SET ooddiskann.search_list_size = 10
	RETURN (SELECT md5(string_agg(nearest(t, point_at(-i))::text, '' ORDER BY i))
		FROM generate_series(1, 20) i);

-- Recall at 10, in percent, of an index for the vectors of a table.
CREATE FUNCTION recall_at(effort int, index regclass, queries regclass)
	RETURNS numeric LANGUAGE plpgsql SET ooddiskann.search_list_size = 0 AS $$
BEGIN
	PERFORM set_config('ooddiskann.search_list_size', effort::text, true);
	PERFORM nearest(indrelid, point_at(0)) FROM pg_index WHERE indexrelid = index;
	RETURN round(100 * ooddiskann_recall(index, queries)::numeric, 1);
END $$;
