-- The tables that are searched, in the schema that :schema names.
CREATE SCHEMA :schema;
SET search_path = :schema, public;

CREATE TABLE docs (LIKE source INCLUDING CONSTRAINTS);
INSERT INTO docs TABLE source;
CALL index_vectors('docs', 'vector_l2_ops', 'vector_ip_ops', 'vector_cosine_ops');

-- Indexed while empty.  It ends with dead rows, HOT chains, reused heap slots and unlinked rows.
CREATE TABLE grown (LIKE source INCLUDING CONSTRAINTS) WITH (fillfactor = 80);
CALL index_vectors('grown', 'vector_l2_ops', 'vector_cosine_ops');
INSERT INTO grown SELECT * FROM source WHERE id <= 2500;
UPDATE grown SET hits = 1 WHERE id % 5 = 0;
DELETE FROM grown WHERE id % 11 = 0;
VACUUM (INDEX_CLEANUP on) grown;

-- No NULL or zero vectors, which a descending order would put first.  One partition has its columns in another order.
CREATE TABLE ranged (LIKE source INCLUDING CONSTRAINTS) PARTITION BY RANGE (id);
CREATE TABLE ranged_1 PARTITION OF ranged FOR VALUES FROM (MINVALUE) TO (1900);
CREATE TABLE ranged_2 (LIKE source INCLUDING CONSTRAINTS);
ALTER TABLE ranged_2 DROP owner, ADD owner int;
ALTER TABLE ranged ATTACH PARTITION ranged_2 FOR VALUES FROM (1900) TO (3800);
CREATE TABLE ranged_3 PARTITION OF ranged FOR VALUES FROM (3800) TO (5000);
CREATE TABLE ranged_empty PARTITION OF ranged DEFAULT;
INSERT INTO ranged SELECT * FROM source WHERE vector_norm(v) > 0 AND stars IS NOT NULL AND boost < 'NaN';
CALL index_vectors('ranged', 'vector_l2_ops', 'vector_cosine_ops');

CREATE TABLE hashed (LIKE source INCLUDING CONSTRAINTS) PARTITION BY HASH (id);
CREATE TABLE hashed_0 PARTITION OF hashed FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE hashed_1 PARTITION OF hashed FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO hashed SELECT * FROM source WHERE id <= 3000;
CALL index_vectors('hashed', 'vector_l2_ops', 'vector_ip_ops');

-- The last child has no ooddiskann index, and a row that breaks a constraint which only its parent has.
CREATE TABLE parent (LIKE source, CHECK (stars BETWEEN 0 AND 1) NO INHERIT);
CREATE TABLE child_1 (extra int) INHERITS (parent);
CREATE TABLE child_2 () INHERITS (parent);
INSERT INTO parent SELECT * FROM source WHERE id <= 1300;
INSERT INTO child_1 SELECT * FROM source WHERE id BETWEEN 1301 AND 2800;
INSERT INTO child_2 SELECT * FROM source WHERE id BETWEEN 2801 AND 3000;
UPDATE parent SET stars = 500 WHERE id IN (2000, 2900);
CALL index_vectors('parent', 'vector_l2_ops');
CALL index_vectors('child_1', 'vector_l2_ops');

-- Its vectors are stored out of line.
CREATE TABLE wide (LIKE source INCLUDING CONSTRAINTS);
ALTER TABLE wide ALTER v TYPE vector(528), ALTER v SET STORAGE external;
INSERT INTO wide SELECT id, owner, topic, doc, day, hits, tags, meta, words, stars, age, boost,
	CASE WHEN v IS NOT NULL THEN widen(v, 528) END FROM source WHERE id <= 1500;
CALL index_vectors('wide', 'vector_cosine_ops');

-- So are these.  One partition has HOT chains.
CREATE TABLE wide_parts (LIKE wide INCLUDING CONSTRAINTS INCLUDING STORAGE) PARTITION BY RANGE (id);
CREATE TABLE wide_1 PARTITION OF wide_parts FOR VALUES FROM (0) TO (1100) WITH (fillfactor = 70);
CREATE TABLE wide_2 PARTITION OF wide_parts DEFAULT;
INSERT INTO wide_parts TABLE wide;
CALL index_vectors('wide_parts', 'vector_l2_ops', 'vector_ip_ops');

CREATE TABLE halves (LIKE source INCLUDING CONSTRAINTS);
ALTER TABLE halves ALTER v TYPE halfvec(48);
INSERT INTO halves SELECT * FROM source WHERE id <= 2000 AND vector_norm(v) > 0;
CALL index_vectors('halves', 'halfvec_ip_ops', 'halfvec_cosine_ops');

SELECT format('CALL index_and_protect(%L)', name)
FROM unnest('{docs, grown, ranged, hashed, parent, child_1, wide, wide_parts, halves}'::text[]) name \gexec

CREATE VIEW united WITH (security_invoker) AS
	SELECT *, 0 AS branch FROM docs WHERE id > 2500 UNION ALL SELECT *, 1 FROM grown;
CREATE VIEW media WITH (security_invoker) AS
	SELECT id, 'photo' AS kind FROM docs UNION ALL SELECT id + 4000, 'video' FROM grown;
CREATE VIEW guarded WITH (security_barrier, security_invoker) AS SELECT * FROM docs WHERE owner < 60;

GRANT USAGE ON SCHEMA :schema TO member, guest;
GRANT SELECT, UPDATE ON ALL TABLES IN SCHEMA :schema TO member, guest;
VACUUM ANALYZE docs, grown, ranged, hashed, parent, child_1, child_2, wide, wide_parts, halves;

-- The statistics know of none of this.
UPDATE wide_parts SET hits = 1 WHERE id % 4 = 0;
UPDATE grown SET hits = 2 WHERE id % 7 = 0;
UPDATE grown t SET v = o.v + o.v FROM source o WHERE t.id % 41 = 0 AND o.id = t.id - 100;
UPDATE grown SET boost = CASE id WHEN 500 THEN 1e9 ELSE -1e9 END WHERE id IN (500, 600);
DELETE FROM grown WHERE topic = 3 AND id % 20 > 0;
