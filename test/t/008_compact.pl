# Wide vectors are stored compactly by default, and the table settles their order.
use strict;
use warnings FATAL => 'all';
use Test::More;

use CrossModal;
use ExactSearch;

my $node = search_server('main');

sub sql { return $node->safe_psql('postgres', shift) }

sql(cross_modal_tables(768, [ 'images', 'images', 3000 ], [ 'texts', 'texts', 20 ]));
sql(q{
	CREATE TABLE t (id serial, v vector(768));
	CREATE INDEX ix ON t USING ooddiskann (v vector_cosine_ops);
	INSERT INTO t (v) TABLE images;
	CREATE INDEX ip ON t USING ooddiskann (v vector_ip_ops);
	CREATE INDEX l2 ON t USING ooddiskann (v);
	CREATE TABLE narrower (v vector(767));
	CREATE INDEX narrow ON narrower USING ooddiskann (v);
	VACUUM ANALYZE t;
	SELECT ooddiskann_maintain('ix')});
my $query = sql('TABLE texts LIMIT 1');

is(sql(q{SELECT storage FROM unnest('{ix, narrow}'::regclass[]) i, ooddiskann_info(i)}),
	"compact\nint16", 'the default follows the width');
cmp_ok(sql(q{SELECT pg_relation_size('l2') / 3000 / 768.0}), '<', 2, 'it takes less than the int16 vectors alone would');

for my $source ('t', 't WHERE id % 3 = 0')
{
	is( sql(qq{SELECT judge('$source', distance, ARRAY(TABLE texts)) FROM metrics}),
		"ok\nok\nok", "the nearest rows of $source come in order");
}

is( sql(qq{SELECT count(DISTINCT id) FROM generate_series(0, 90, 10) page,
		unnest(by_index('SELECT id FROM t ORDER BY v <=> \$1 LIMIT 10 OFFSET ' || page, '$query')) id}),
	100, 'pages share no row');
is( sql(qq{SELECT by_index('SELECT v <=> \$1 FROM t ORDER BY 1', '$query')
		= ARRAY(SELECT (v <=> '$query') + 0 FROM t ORDER BY 1)}),
	't', 'without a LIMIT, every row comes');

# How many vectors a query fetches from the TOAST table.
sub detoasted
{
	my ($columns, $before) = @_;

	return sql(qq{BEGIN; $before;
		CREATE TEMP TABLE found AS SELECT $columns FROM t ORDER BY v <-> '$query' LIMIT 10;
		SELECT pg_stat_get_xact_numscans(indexrelid) FROM pg_index JOIN pg_class c ON indrelid = reltoastrelid
		WHERE c.oid = 't'::regclass});
}
my $measured = detoasted('id', '');

cmp_ok($measured, '<', 25, 'few rows are measured');
cmp_ok(detoasted("1 - (v <-> '$query')", ''), '<=', $measured + 2, 'and not again for the output');
is( sql(q{BEGIN; CREATE TEMP TABLE found AS SELECT v <-> (TABLE texts LIMIT 1) FROM t ORDER BY 1 LIMIT 10;
		SELECT pg_stat_get_xact_numscans(indexrelid) FROM pg_index JOIN pg_class c ON indrelid = reltoastrelid
		WHERE c.oid = 'texts'::regclass}),
	2, 'a stored query is fetched for the search, and once for all of the output');
is( sql(q{SELECT bool_and(d = v <-> q) FROM texts query (q),
		LATERAL (SELECT v, v <-> q AS d FROM t ORDER BY d LIMIT 10) found}),
	't', 'and each query of a join has its own distances');
is( sql(qq{SELECT bool_and(d = v <-> '$query' AND e = v <=> '$query' AND f = v <-> v)
		FROM (SELECT v, v <-> '$query' AS d, v <=> '$query' AS e, v <-> v AS f FROM t ORDER BY d LIMIT 300) found}),
	't', 'which is what the operators give');
is( detoasted("v <-> '$query'", 'REVOKE ALL ON FUNCTION ooddiskann_measured_distance FROM PUBLIC'),
	$measured + 10, 'no right to a function of ours is needed');

# They differ by far less than their nodes are rounded.
sql(q{SELECT setseed(0);
	INSERT INTO t (v) SELECT v + random_vector(768, 1e-4) FROM (TABLE images LIMIT 1) one, generate_series(1, 300);
	SELECT ooddiskann_maintain('l2')});
is(sql(q{SELECT judge('t', 'v <-> $1', ARRAY(SELECT v + random_vector(768, 1e-5) FROM t WHERE id > 3290))}),
	'ok', 'near copies are told apart');

sql(q{ALTER INDEX l2 SET (storage = int16); REINDEX INDEX l2; DELETE FROM t WHERE id % 2 = 0; VACUUM t;
	SELECT ooddiskann_verify('ix'), ooddiskann_verify('ip')});
is(sql(q{SELECT judge('t', distance, ARRAY(TABLE texts)) FROM metrics}), "ok\nok\nok", 'after VACUUM too');

done_testing();
