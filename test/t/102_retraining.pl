# After maintenance, an index that has drifted or grown needs about as few
# nodes for its recall as a rebuilt one.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use Traffic;

# Without the worker: training must be seen to be due.
my $node = traffic_server('ooddiskann.auto_maintain = off');

sub run { return $node->safe_psql('postgres', $_[0]) }

sub check_life
{
	my ($name, $life, $queries) = @_;
	my $nodes = "SELECT nodes_at_target('life_ix', '$queries')";

	run("DROP TABLE IF EXISTS life; $life");
	like(run("SELECT maintenance_due FROM ooddiskann_info('life_ix')"), qr/train/, "$name: training is due");
	is(run("SELECT outcome FROM ooddiskann_maintain('life_ix') WHERE step = 'train'"), 'new codes', 'and gains');
	my $maintained = run($nodes);
	my $rebuilt = run("REINDEX INDEX life_ix; $nodes");
	cmp_ok(0.8 * $maintained, '<=', $rebuilt, "it needs $maintained nodes, and $rebuilt when rebuilt");
	return;
}

# Another model is the same one with its axes rotated by half.
run(q{
	CREATE FUNCTION other_model(v vector) RETURNS vector LANGUAGE sql
		RETURN subvector(v, 25, 24) || subvector(v, 1, 24);
	CREATE TABLE other_texts AS SELECT other_model(v) AS v FROM unseen_texts;
	CREATE TABLE sample AS SELECT v FROM texts WHERE id <= 1000});
my $index = 'CREATE INDEX life_ix ON life USING ooddiskann (v) WITH (learn = off, max_neighbors = 24';

check_life('indexed empty', "CREATE TABLE life (LIKE t); $index); INSERT INTO life SELECT * FROM t LIMIT 6000",
	'unseen_texts');
check_life(
	'a new model beside a sample of the old',
	"CREATE TABLE life AS SELECT * FROM t LIMIT 6000; $index, query_sample = sample);
	INSERT INTO life SELECT other_model(v) FROM t OFFSET 9500",
	'other_texts');

done_testing();
