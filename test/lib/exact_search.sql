-- Made-up vectors, and comparisons of index scans with exact search.
--
-- A "source" is what follows FROM, and has the columns id and v.  A "distance"
-- is an expression in which $1 is the query, such as 'v <-> $1'.

DO 'BEGIN PERFORM setseed(0); END';

-- Uniform in a cube of side "scale" around (shift, shift, ...).
CREATE FUNCTION random_vector(dims int, scale float8 DEFAULT 1, shift float8 DEFAULT 0)
RETURNS vector LANGUAGE sql AS $$
	SELECT array_agg((random() - 0.5) * scale + shift)::vector FROM generate_series(1, dims)
$$;

-- Repeats a vector's elements: cheap to make, and as easy to search as it was.
CREATE FUNCTION widen(v vector, dims int) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
	WHILE vector_dims(v) < dims LOOP
		v := v || subvector(v, 1, dims - vector_dims(v));
	END LOOP;
	RETURN subvector(v, 1, dims);
END
$$;

CREATE FUNCTION uses_index(query text, q vector DEFAULT NULL) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
	plan jsonb;
BEGIN
	EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan USING q;
	RETURN plan @? '$.**."Order By"';
END
$$;

-- The first column of a query's rows, which must come from an index scan.
CREATE FUNCTION by_index(query text, q vector DEFAULT NULL) RETURNS float8[]
LANGUAGE plpgsql SET enable_seqscan = off SET enable_sort = off SET jit = off AS $$
DECLARE
	result float8[];
BEGIN
	IF NOT uses_index(query, q) THEN
		RAISE 'no index scan in: %', query;
	END IF;
	EXECUTE format('SELECT ARRAY(%s)', query) INTO result USING q;
	RETURN result;
END
$$;

CREATE FUNCTION sorted(numbers float8[]) RETURNS float8[] LANGUAGE sql AS $$
	SELECT ARRAY(SELECT unnest(numbers) ORDER BY 1)
$$;

-- Over all queries: did each scan fill its LIMIT, did distances never decrease,
-- and what share of the rows were among the k nearest?  Any of tied rows counts.
CREATE FUNCTION compare(source text, distance text, queries vector[], k int DEFAULT 10,
	OUT filled boolean, OUT ordered boolean, OUT recall float8)
LANGUAGE plpgsql AS $$
DECLARE
	q vector;
	scanned float8[];
	exact float8[];
	hits int := 0;
	wanted int := 0;
BEGIN
	filled := true;
	ordered := true;
	FOREACH q IN ARRAY queries LOOP
		scanned := by_index(format('SELECT %s FROM %s ORDER BY 1 LIMIT %s', distance, source, k), q);
		EXECUTE format('SELECT ARRAY(SELECT (%s) + 0 FROM %s ORDER BY 1 LIMIT %s)', distance, source, k)
			INTO exact USING q;
		filled := filled AND cardinality(scanned) = cardinality(exact);
		ordered := ordered AND scanned = sorted(scanned);
		wanted := wanted + cardinality(exact);
		hits := hits + (SELECT count(*) FROM unnest(scanned) d
			WHERE d <= exact[cardinality(exact)] OR exact[cardinality(exact)] IS NULL);
	END LOOP;
	recall := CASE wanted WHEN 0 THEN 1 ELSE hits::float8 / wanted END;
END
$$;

-- Does a scan without LIMIT return every row exactly once?
CREATE FUNCTION reaches_all(source text, distance text, q vector) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
	previous text := current_setting('ooddiskann.scan_order');
	scanned float8[];
	stored float8[];
BEGIN
	PERFORM set_config('ooddiskann.scan_order', 'relaxed', true);
	scanned := by_index(format('SELECT id FROM %s ORDER BY %s', source, distance), q);
	PERFORM set_config('ooddiskann.scan_order', previous, true);
	EXECUTE format('SELECT ARRAY(SELECT id FROM %s ORDER BY id)', source) INTO stored;
	RETURN sorted(scanned) = stored;
END
$$;

-- 'ok', or all that is wrong with the scans for these queries.
CREATE FUNCTION judge(source text, distance text, queries vector[], k int DEFAULT 10,
	least_recall float8 DEFAULT 0.95) RETURNS text
LANGUAGE sql AS $$
	SELECT coalesce(nullif(concat_ws(', ',
		CASE WHEN NOT filled THEN 'too few rows' END,
		CASE WHEN NOT ordered THEN 'out of order' END,
		CASE WHEN recall < least_recall THEN 'recall ' || round(recall::numeric, 3) END,
		CASE WHEN NOT reaches_all(source, distance, queries[1]) THEN 'rows lost or repeated' END),
		''), 'ok')
	FROM compare(source, distance, queries, k)
$$;

CREATE VIEW metrics (metric, distance) AS
	VALUES ('l2', 'v <-> $1'), ('ip', 'v <#> $1'), ('cosine', 'v <=> $1');
