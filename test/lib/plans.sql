-- What a plan did.  In each query, $1 is the vector "q".

CREATE FUNCTION explained(query text, q vector) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
	plan jsonb;
BEGIN
	EXECUTE 'EXPLAIN (ANALYZE, BUFFERS, TIMING off, FORMAT JSON) ' || query INTO plan USING q;
	RETURN plan #> '{0, Plan}';
END
$$;

-- Of a second run, which has no cache to load.
CREATE FUNCTION buffers(query text, q vector) RETURNS bigint LANGUAGE sql AS $$
	SELECT explained(query, q);
	SELECT (plan ->> 'Shared Hit Blocks')::bigint + (plan ->> 'Shared Read Blocks')::bigint FROM explained(query, q) plan
$$;

CREATE FUNCTION strategies(query text, q vector) RETURNS text LANGUAGE sql AS $$
	SELECT string_agg(strategy #>> '{}', '; ')
	FROM jsonb_path_query(explained(query, q), 'strict $.** ? (exists (@."Order By") && exists (@.Strategy)).Strategy') strategy
$$;

-- Does it give the rows, in order, that it gives with "(distance) + 0" for each such distance?
CREATE FUNCTION agrees(query text, distance text, q vector) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
	exact text := replace(query, distance, format('((%s) + 0)', distance));
	searched text[];
	sorted text[];
BEGIN
	IF uses_index(exact, q) THEN
		RAISE 'an index orders: %', exact;
	END IF;
	EXECUTE format('SELECT ARRAY(SELECT r::text FROM (%s) r)', query) INTO searched USING q;
	EXECUTE format('SELECT ARRAY(SELECT r::text FROM (%s) r)', exact) INTO sorted USING q;
	RETURN searched = sorted AND cardinality(sorted) > 0;
END
$$;
