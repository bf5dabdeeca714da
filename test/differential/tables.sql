-- The tester's database.  The schemas "indexed" and "plain" get the same tables
-- and rows, and differ only in that "plain" has no ooddiskann index.
SET client_min_messages = warning;
CREATE EXTENSION IF NOT EXISTS ooddiskann CASCADE;
\ir ../lib/exact_search.sql

CREATE ROLE member;
CREATE ROLE guest;

-- Rows lie around 40 topics, so a filter on the topic follows position.
CREATE TABLE topics AS
	SELECT topic, topic % 4 AS area, random_vector(48) AS centre FROM generate_series(0, 39) topic;
ALTER TABLE topics ADD PRIMARY KEY (topic);
CREATE TABLE grants AS SELECT owner, owner % 25 AS team FROM generate_series(0, 99) owner;
CREATE TABLE teams AS SELECT team, team % 5 AS floor FROM generate_series(0, 24) team;
CREATE TABLE documents AS SELECT doc, doc % 6 AS lang, doc * 7 % 100 AS pages FROM generate_series(0, 490) doc;
ALTER TABLE documents ADD PRIMARY KEY (doc);
CREATE TABLE details AS SELECT id, id * 31 % 100 AS grade FROM generate_series(1, 4000) id;
ALTER TABLE details ADD PRIMARY KEY (id);
CREATE TABLE labels AS SELECT id, (id + copy / 3) % 7 AS label FROM generate_series(1, 4000, 3) id, generate_series(1, 3) copy;
CREATE INDEX ON labels (id);

-- Partitioned as "hashed" is.
CREATE TABLE notes (id int, lang int) PARTITION BY HASH (id);
CREATE TABLE notes_0 PARTITION OF notes FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE notes_1 PARTITION OF notes FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO notes SELECT i % 5000, i % 47 FROM generate_series(1, 7000) i;
CREATE INDEX ON notes (id);
CREATE TABLE follows AS SELECT (i % 100)::text AS owner, i % 997 AS reader FROM generate_series(1, 6000) i;
CREATE INDEX ON follows (reader);

-- The range of "stars" and "age" follows from constraints; that of "boost" only from its B-tree.
CREATE TABLE source (id int NOT NULL, owner int, topic int, doc int, day int, hits int, tags int[], meta jsonb,
	words tsvector, stars float8 CHECK (stars BETWEEN 0 AND 1), age int NOT NULL CHECK (age >= 0), boost float8,
	v vector(48));
INSERT INTO source
	SELECT id, owner, topic, nullif(id / 8, 77), id / 20, 0, ARRAY[owner % 10, 10 + owner],
		jsonb_build_object('kind', owner % 30), format('w%s:1 w%s:2 w%s:3', id % 5, id % 17, id % 101)::tsvector,
		CASE WHEN id % 1201 > 0 THEN round(random() * 20) / 20 END, random() * 3650,
		CASE WHEN id % 1777 = 0 THEN NULL WHEN id = 3333 THEN 'NaN' WHEN id = 1234 THEN 1e6 ELSE random() END,
		CASE WHEN id % 997 = 0 THEN NULL
			WHEN id % 1499 = 0 THEN widen('[0]', 48)
			WHEN id % 25 = 0 THEN centre
			ELSE centre + random_vector(48, 2) END
	FROM (SELECT id, floor(random() * 100)::int AS owner, id / 48 % 40 AS topic FROM generate_series(1, 4000) id) r
		JOIN topics USING (topic)
	ORDER BY id;
UPDATE source s SET v = o.v FROM source o WHERE s.id % 16 IN (3, 9) AND o.id = s.id - s.id % 16 + 1;
CREATE INDEX source_id ON source (id);
CLUSTER source USING source_id;

-- The vectors that are searched for: NULL, zero, those of duplicate rows, and ones near and far.
CREATE TABLE probes AS
	SELECT id, v, v::halfvec(48) AS half, CASE WHEN v IS NOT NULL THEN widen(v, 528) END AS wide
	FROM (SELECT id, CASE WHEN id = 0 THEN NULL WHEN id = 1 THEN widen('[0]', 48) WHEN id < 42 THEN centre
			ELSE ARRAY(SELECT round(x::numeric, 2) FROM unnest((centre + random_vector(48, 1 + id % 3 * 2, id % 2))::real[]) x)::vector
			END AS v
		FROM generate_series(0, 599) id JOIN topics ON topic = id % 40 ORDER BY id OFFSET 0) p;
ALTER TABLE probes ADD PRIMARY KEY (id), ALTER wide SET STORAGE main;

CREATE TABLE sample AS
	SELECT centre + random_vector(48, 1 + id % 3 * 2, id % 2) AS v FROM generate_series(0, 599) id JOIN topics ON topic = id % 40;

ALTER FUNCTION widen STRICT PARALLEL SAFE;

-- Cheap and not leakproof: it must never see a row that the policies hide from "member".
CREATE FUNCTION is_visible(owner int) RETURNS boolean STABLE PARALLEL SAFE COST 0.001 LANGUAGE plpgsql AS $$
BEGIN
	IF current_user = 'member' AND owner % 25 <> 3 AND owner <> 50 THEN
		RAISE 'a filter saw a hidden row';
	END IF;
	RETURN true;
END
$$;

CREATE FUNCTION volatile_copy(n int) RETURNS int VOLATILE LANGUAGE plpgsql AS 'BEGIN RETURN n; END';

-- The graph is sparse and the codes are coarse, so that searches do miss rows.
CREATE PROCEDURE index_vectors(name text, VARIADIC classes text[]) LANGUAGE plpgsql AS $$
DECLARE
	class text;
BEGIN
	FOREACH class IN ARRAY classes LOOP
		CONTINUE WHEN current_schema = 'plain';
		EXECUTE format('CREATE INDEX ON %s USING ooddiskann (v %s)
			WITH (max_neighbors = 12, build_list_size = 32, quantizer = pq, pq_chunks = 11 %s)', name, class,
			CASE WHEN name IN ('docs', 'hashed') THEN ', query_sample = ''public.sample''' END);
	END LOOP;
END
$$;

CREATE PROCEDURE index_and_protect(name text) LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('CREATE UNIQUE INDEX ON %1$s (id); CREATE INDEX ON %1$s (owner); CREATE INDEX ON %1$s (topic);
		CREATE INDEX ON %1$s (doc); CREATE INDEX ON %1$s (boost); CREATE INDEX ON %1$s USING gin (tags);
		CREATE INDEX ON %1$s USING gin (meta); CREATE INDEX ON %1$s USING brin (day) WITH (pages_per_range = 4);
		ALTER TABLE %1$s ENABLE ROW LEVEL SECURITY;
		CREATE POLICY listed ON %1$s TO member USING (owner IN (SELECT owner FROM grants WHERE team = 3));
		CREATE POLICY own ON %1$s TO member USING (owner = 50);
		CREATE POLICY near ON %1$s TO guest USING (
			EXISTS (SELECT FROM topics p WHERE p.topic = %1$s.topic AND area = 1))', name);
END
$$;

GRANT SELECT, UPDATE ON ALL TABLES IN SCHEMA public TO member, guest;
VACUUM ANALYZE;

\set schema plain
\ir schema.sql
\set schema indexed
\ir schema.sql
