# Where a few rows answer all queries, a search starts among them.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;

# Without the worker: it would take the pass whose steps are checked.
my $node = search_server('main', 'ooddiskann.auto_maintain = off');

sub run { return $node->safe_psql('postgres', $_[0]) }

# The mean nodes that it takes to return the nearest row, at the least effort.
sub hops
{
	my $hops = run(q{
		SET ooddiskann.search_list_size = 1;
		SELECT avg((ooddiskann_last_scan()).nodes_expanded) FROM queries
		WHERE by_index('SELECT id FROM t ORDER BY v <-> $1 LIMIT 1', v) IS NOT NULL});

	note "$hops nodes";
	return $hops;
}

sub judge { return run(q{SELECT judge('t', 'v <-> $1', ARRAY(SELECT v FROM queries))}) }

run(q{
	SELECT setseed(0);
	CREATE TABLE t AS SELECT id, random_vector(3)::vector(3) AS v FROM generate_series(1, 20000) id;
	CREATE TABLE sample AS SELECT random_vector(3, 0.02, i % 2 * 2 - 1) AS v FROM generate_series(1, 300) i;
	CREATE TABLE queries AS SELECT random_vector(3, 0.02, i % 2 * 2 - 1) AS v FROM generate_series(1, 20) i;
	CREATE INDEX ix ON t USING ooddiskann (v)
		WITH (query_sample = sample, learn = off, max_neighbors = 8, build_list_size = 20)});
cmp_ok(hops(), '<', 2.5, 'after a build');

run("SET maintenance_work_mem = '1MB'; REINDEX INDEX ix");
cmp_ok(run("SELECT partitions FROM ooddiskann_info('ix')"), '>', 1, 'a build in partitions');
cmp_ok(hops(), '<', 2.5, 'and after that');

run("DELETE FROM t WHERE v <-> '[0,0,0]' > 0.7; VACUUM t");
is(judge(), 'ok', 'answers are right once those rows are gone');
run('SELECT setseed(1); INSERT INTO t SELECT -id, random_vector(3, 1.5) FROM generate_series(1, 8000) id');
is(judge(), 'ok', 'and once others have their nodes');
like(run("SELECT step FROM ooddiskann_maintain('ix')"), qr/stitch/, 'a pass stitches');
cmp_ok(hops(), '<', 2.5, 'and searches then start among the new answers');

done_testing();
