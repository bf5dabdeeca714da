# Rows that arrive while a concurrent build waits are indexed once: validation
# must learn of vertices, duplicates, zero vectors and NULLs alike.

setup
{
	CREATE TABLE t (id int, v vector(2)) WITH (autovacuum_enabled = off);
	INSERT INTO t VALUES (1, '[1,0]'), (2, '[1,0]'), (3, '[0,0]'), (4, NULL);
}

teardown { DROP TABLE t; }

session builder
setup { SET enable_seqscan = off; SET jit = off; }
step create { CREATE INDEX CONCURRENTLY ix ON t USING ooddiskann (v vector_cosine_ops); }
step reindex { REINDEX INDEX CONCURRENTLY ix; }
step verify
{
	EXPLAIN (COSTS off) SELECT id FROM t ORDER BY v <=> '[1,0]';
	SELECT ooddiskann_verify('ix'), rows FROM ooddiskann_info('ix');
	SELECT array_agg(id ORDER BY id) FROM (SELECT id FROM t ORDER BY v <=> '[1,0]') found;
}

# The build waits for this one, and so does not see what the next one adds.
session early
step early_insert { BEGIN; INSERT INTO t VALUES (5, '[1,1]'); }
step early_commit { COMMIT; }

session late
step late_insert
{
	BEGIN;
	INSERT INTO t VALUES (6, '[1,0]'), (7, '[0,0]'), (8, NULL), (9, '[0,1]');
}
step late_commit { COMMIT; }

permutation early_insert create late_insert early_commit late_commit verify
permutation create early_insert reindex late_insert early_commit late_commit verify
