-- Random nearest-row queries, each held against the plan without the index.
-- Load exact_search.sql first.

DO 'BEGIN PERFORM setseed(0); END';

CREATE ROLE member;
CREATE ROLE guest;

-- Rows lie around 40 topics, so a filter on the topic follows position.
CREATE TABLE topics AS
	SELECT topic, topic % 4 AS area, 'topic ' || topic AS name, random_vector(12) AS centre
	FROM generate_series(0, 39) topic;
ALTER TABLE topics ADD PRIMARY KEY (topic);
CREATE TABLE grants AS SELECT owner, owner % 25 AS team FROM generate_series(0, 99) owner;
CREATE TABLE labels AS SELECT id, id % 7 AS label FROM generate_series(1, 6000, 3) id, generate_series(1, 2);
CREATE INDEX ON labels (id);

CREATE TABLE docs (id int PRIMARY KEY, owner int, topic int, day int, tags int[], meta jsonb, hits int, v vector(12))
	WITH (fillfactor = 80);
INSERT INTO docs
	SELECT id, owner, topic, id / 20, ARRAY[owner % 10, 10 + owner], jsonb_build_object('kind', owner % 30), 0,
		CASE WHEN id % 997 = 0 THEN NULL
			WHEN id % 1499 = 0 THEN widen('[0]', 12)
			WHEN id % 50 = 0 THEN centre
			ELSE centre + random_vector(12, 0.6) END
	FROM (SELECT id, floor(random() * 100)::int AS owner, id / 50 % 40 AS topic FROM generate_series(1, 6000) id) r
		JOIN topics USING (topic)
	ORDER BY id;

-- The same rows in partitions, and with vectors that are stored out of line.
CREATE TABLE parts (LIKE docs) PARTITION BY RANGE (id);
CREATE TABLE parts_1 PARTITION OF parts FOR VALUES FROM (MINVALUE) TO (2800);
CREATE TABLE parts_2 (v vector(12), hits int, meta jsonb, tags int[], day int, topic int, owner int, id int NOT NULL);
ALTER TABLE parts ATTACH PARTITION parts_2 FOR VALUES FROM (2800) TO (5800);
CREATE TABLE parts_3 PARTITION OF parts DEFAULT;
INSERT INTO parts SELECT * FROM docs;
CREATE TABLE wide (LIKE docs) WITH (fillfactor = 80);
ALTER TABLE wide ALTER v TYPE vector(516), ALTER v SET STORAGE external;
INSERT INTO wide SELECT id, owner, topic, day, tags, meta, hits, CASE WHEN v IS NOT NULL THEN widen(v, 516) END
	FROM docs WHERE id <= 3000;

CREATE TABLE subjects (name text, dims int, operators text[]);
INSERT INTO subjects VALUES ('docs', 12, '{<->,<#>,<=>}'), ('parts', 12, '{<->}'), ('wide', 516, '{<=>}');

DO $$
DECLARE
	subject subjects;
	operator text;
BEGIN
	FOR subject IN SELECT * FROM subjects LOOP
		EXECUTE format('CREATE INDEX ON %1$s (owner); CREATE INDEX ON %1$s (topic);
			CREATE INDEX ON %1$s USING gin (tags); CREATE INDEX ON %1$s USING gin (meta);
			CREATE INDEX ON %1$s USING brin (day) WITH (pages_per_range = 4)', subject.name);
		FOREACH operator IN ARRAY subject.operators LOOP
			EXECUTE format('CREATE INDEX ON %s USING ooddiskann (v vector_%s_ops)
				WITH (max_neighbors = 16, build_list_size = 32, quantizer = pq, pq_chunks = %s)', subject.name,
				CASE operator WHEN '<->' THEN 'l2' WHEN '<#>' THEN 'ip' ELSE 'cosine' END, least(subject.dims, 43));
		END LOOP;
		EXECUTE format('ALTER TABLE %1$s ENABLE ROW LEVEL SECURITY;
			CREATE POLICY listed ON %1$s TO member USING (owner IN (SELECT owner FROM grants WHERE team = 3));
			CREATE POLICY own ON %1$s TO member USING (owner = 50);
			CREATE POLICY near ON %1$s TO guest USING (
				EXISTS (SELECT FROM topics p WHERE p.topic = %1$s.topic AND area = 1))', subject.name);
	END LOOP;
END
$$;
GRANT SELECT, UPDATE ON ALL TABLES IN SCHEMA public TO member, guest;
ANALYZE;

CREATE FUNCTION pick(VARIADIC choices text[]) RETURNS text LANGUAGE sql AS $$
	SELECT choices[1 + floor(random() * cardinality(choices))::int]
$$;

CREATE FUNCTION below(bound int) RETURNS int LANGUAGE sql AS 'SELECT floor(random() * bound)::int';

CREATE FUNCTION random_condition() RETURNS text LANGUAGE sql AS $$
	SELECT pick(
		format('t.owner = %s', below(101)),
		format('t.owner < %s', below(100)),
		format('t.owner IN (%s, %s, %s)', below(100), below(100), below(100)),
		format('t.owner = (SELECT %s)', below(100)),
		format('t.topic = %s', below(40)),
		format('t.topic BETWEEN %s AND 39', below(40)),
		format('t.day BETWEEN %1$s AND %1$s + %2$s', below(300), below(40)),
		format('t.tags && ARRAY[%s]', below(110)),
		format('t.meta @> ''{"kind": %s}''', below(31)),
		format('t.id %% %s = 1', 2 + below(900)),
		format('abs(t.id - %s) <= 2', below(6000)),
		format('t.hits = %s', below(3)),
		format('t.owner IN (SELECT owner FROM grants WHERE team = %s)', below(26)),
		format('EXISTS (SELECT FROM labels l WHERE l.id = t.id AND label = %s)', below(8)),
		format('NOT EXISTS (SELECT FROM topics p WHERE p.topic = t.topic AND area <> %s)', below(4)))
$$;

-- What follows FROM.
CREATE FUNCTION random_source(subject text) RETURNS text LANGUAGE sql AS $$
	SELECT subject || ' t ' || pick('', '', '', '', '',
			format('JOIN topics p ON p.topic = t.topic AND p.area = %s', below(5)),
			format('JOIN grants g ON g.owner = t.owner AND g.team < %s', below(25)),
			format('JOIN (SELECT DISTINCT owner FROM grants WHERE team < %s) g ON g.owner = t.owner', below(25)),
			format('JOIN labels l ON l.id = t.id AND l.label = %s', below(7)),
			format('JOIN grants g ON g.owner = t.owner + 0 AND g.team < %s', below(25)),
			format('JOIN topics p ON p.topic = t.topic JOIN grants g ON g.owner = p.area AND g.team = %s', below(5)),
			'LEFT JOIN labels l ON l.id = t.id')
		|| ' WHERE ' || pick('true', random_condition(), random_condition(), random_condition(),
			format('%s AND %s', random_condition(), random_condition()),
			format('(%s OR %s)', random_condition(), random_condition()))
$$;

CREATE TYPE answer AS (id int, key float8);

CREATE FUNCTION answers(query text) RETURNS answer[] LANGUAGE plpgsql AS $$
DECLARE
	result answer[];
BEGIN
	EXECUTE format('SELECT ARRAY(SELECT ROW(id, key)::answer FROM (%s) q)', query) INTO result;
	RETURN result;
END
$$;

CREATE FUNCTION exact_answers(query text) RETURNS answer[] LANGUAGE sql SET enable_indexscan = off AS
	'SELECT answers(query)';

-- Tries one query.  "fault" is NULL if the answer has as many rows as the exact one, all of them rows that qualify
-- and none too often, in order.  Under a threshold, and for ties beyond the LIMIT, the count is only a recall.
CREATE FUNCTION try_random_query(lock boolean, OUT query text, OUT fault text, OUT wanted int, OUT hits int,
	OUT strategies jsonb) LANGUAGE plpgsql AS $$
DECLARE
	subject subjects := (SELECT s FROM subjects s ORDER BY random() LIMIT 1);
	target vector := (SELECT centre FROM topics ORDER BY random() LIMIT 1) + random_vector(12, pick('0', '1', '3')::int);
	distance text := format('(t.v %s %L)', pick(VARIADIC subject.operators), widen(target, subject.dims));
	similarity boolean := random() < 0.2;
	direction text := CASE WHEN similarity THEN pick('DESC', 'DESC NULLS LAST') ELSE '' END;
	sort text := format('ORDER BY key %s%s', direction, pick('', '', ', id DESC'));
	source text := random_source(subject.name);
	most int := pick('1', '5', '10', '10', '10', '40', '300', '9000');
	tail text := format('OFFSET %s ', pick('0', '0', '0', '7'))
		|| format(pick('LIMIT %s', 'LIMIT %s', 'LIMIT (SELECT %s)', 'FETCH FIRST %s ROWS WITH TIES'), most);
	cut boolean := random() < 0.15;
	everything answer[];
	exact answer[];
	found answer[];
	plan jsonb;
BEGIN
	IF cut THEN
		source := source || format(pick(' AND %s < %s', ' AND 1 - %s >= 1 - (%s)'), distance,
			(exact_answers(format('SELECT id, %s AS key FROM %s t ORDER BY key LIMIT 1 OFFSET %s',
				distance, subject.name, below(100))))[1].key + 1e-7);
	END IF;
	query := format('SELECT t.id, %s%s AS key FROM %s %s ', CASE WHEN similarity THEN '1 - ' END, distance, source, sort);
	everything := exact_answers(query);
	query := query || tail;
	exact := exact_answers(query);
	IF lock AND random() < 0.1 THEN
		query := query || ' FOR SHARE OF t';
	END IF;
	found := answers(query);

	EXECUTE 'EXPLAIN (ANALYZE, TIMING off, FORMAT JSON) ' || query INTO plan;
	strategies := jsonb_path_query_array(plan, 'strict $.** ? (exists (@."Order By") && exists (@.Strategy)).Strategy');
	wanted := cardinality(exact);
	hits := (SELECT count(*) FROM (SELECT key FROM unnest(found) INTERSECT ALL SELECT key FROM unnest(exact)) h);
	IF NOT cut AND (CASE WHEN tail LIKE '%TIES' THEN cardinality(found) < least(wanted, most)
		ELSE cardinality(found) <> wanted END)
	THEN
		fault := format('%s rows for %s', cardinality(found), wanted);
	ELSIF EXISTS (SELECT * FROM unnest(found) EXCEPT ALL SELECT * FROM unnest(everything)) THEN
		fault := 'a row that does not qualify';
	ELSE
		EXECUTE format('SELECT ARRAY(SELECT ROW(id, key)::answer FROM unnest($1) WITH ORDINALITY %s, ordinality)', sort)
			INTO exact USING found;
		fault := CASE WHEN exact <> found THEN 'out of order' END;
	END IF;
END
$$;

-- The first fault, the mean recall, and the strategies that ran.
CREATE FUNCTION try_random_queries(count int, seed float8, lock boolean DEFAULT true,
	OUT fault text, OUT recall numeric, OUT strategies text) LANGUAGE sql AS $$
	SELECT setseed(seed);
	WITH tried AS MATERIALIZED (SELECT (r).* FROM (SELECT try_random_query(lock) r FROM generate_series(1, count) OFFSET 0) t)
	SELECT (SELECT fault || ': ' || query FROM tried WHERE fault IS NOT NULL LIMIT 1),
		(SELECT round(avg(hits::numeric / wanted), 3) FROM tried WHERE wanted > 0),
		(SELECT string_agg(DISTINCT s, ';') FROM tried, jsonb_array_elements_text(strategies) s)
$$;
