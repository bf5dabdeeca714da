# A calibrated index gives the recall asked for, also after it has grown; and
# an index can get its sample from the queries that it serves.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use CrossModal;
use ExactSearch;

# Without the worker: the calibration must hold without maintenance.
my $node = search_server('main', "ooddiskann.auto_maintain = off\nmax_parallel_maintenance_workers = 0");
my $knn = 'SELECT 1 FROM t ORDER BY v <-> $1 LIMIT 10';

sub run { return $node->safe_psql('postgres', $_[0]) }

sub recall_for
{
	my ($target) = @_;

	return run(qq{
		SET ooddiskann.target_recall = $target;
		SELECT ooddiskann_recall('ix', 'unseen')});
}

# The mean nodes expanded at the calibrated effort for 95% recall.
sub tuned_nodes
{
	return run(qq{
		SELECT FROM ooddiskann_tune('ix', 'unseen');
		SELECT avg((ooddiskann_last_scan()).nodes_expanded) FROM unseen
		WHERE by_index('$knn', v) IS NOT NULL}) =~ s/^\s+//r;
}

run(cross_modal_tables(
		48,
		[ t => images => 8000 ],
		[ later => images => 8000 ],
		[ live => texts => 2500 ],
		[ unseen => texts => 600 ]));
run('CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 24, build_list_size = 40)');
is(run("SELECT uses_index('$knn', v) FROM unseen LIMIT 1"), 't', 'queries use the index');
is(run("SELECT search_list_size, search_list_source FROM ooddiskann_info('ix')"),
	'100|default', 'without a sample the effort is the default');

my $without_sample = tuned_nodes();
run(qq{
	SET ooddiskann.capture_rate = 1;
	SELECT count(by_index('$knn', v)) FROM live;
	RESET ooddiskann.capture_rate;
	CREATE TABLE captured AS SELECT * FROM ooddiskann_captured_queries('ix');
	ALTER INDEX ix SET (query_sample = 'captured');
	REINDEX INDEX CONCURRENTLY ix});
is(run("SELECT sample_rows, search_list_source FROM ooddiskann_info('ix')"),
	'2500|calibration', 'the captured queries calibrate the new index');

for my $target (0.9, 0.95, 0.99)
{
	my $recall = recall_for($target);

	ok($recall >= $target - 0.015 && $recall <= $target + 0.03,
		"unseen queries get $recall for a target of $target");
}

# Each case is a LIMIT, and how many of the nearest rows a filter rejects.
run(q{
	ALTER TABLE t ADD id serial;
	CREATE TABLE truth AS SELECT v, ARRAY(SELECT id FROM t ORDER BY (t.v <-> q.v) + 0 LIMIT 100) AS ids
	FROM unseen q LIMIT 200});
for my $case ([ 1, 0 ], [ 3, 0 ], [ 30, 0 ], [ 100, 0 ], [ 10, 60 ])
{
	my ($limit, $rejected) = @$case;
	my $filter = $rejected ? "WHERE id <> ALL (q.ids[:$rejected])" : '';
	my $query = "SELECT avg((SELECT count(*) FROM (SELECT id FROM t $filter ORDER BY t.v <-> q.v LIMIT $limit) n
		WHERE id = ANY (q.ids[:$rejected + $limit]))) / $limit FROM truth q";

	like(run("SET enable_seqscan = off; EXPLAIN $query"), qr/\bix\b/, "LIMIT $limit uses the index");
	for my $target (0.95, 0.99)
	{
		cmp_ok(run("SET enable_seqscan = off; SET ooddiskann.target_recall = $target; $query"),
			'>=', $target - 0.02, "LIMIT $limit behind $rejected rejected rows gets a target of $target");
	}
}
run('ALTER TABLE t DROP id');
cmp_ok(tuned_nodes(), '<', 0.9 * $without_sample, 'and fewer nodes give the same recall');

run('REINDEX INDEX ix; INSERT INTO t SELECT * FROM later');
for my $target (0.9, 0.95, 0.99)
{
	my $recall = recall_for($target);

	cmp_ok($recall, '>=', $target - 0.03, "twice the rows get $recall for a target of $target");
}
run("SELECT ooddiskann_verify('ix')");

done_testing();
