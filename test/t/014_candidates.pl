# Both ways of finding candidates for edges make a graph that can be searched.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use CrossModal;
use ExactSearch;

my $node = search_server('main', 'max_parallel_maintenance_workers = 0');

sub run { return $node->safe_psql('postgres', $_[0]) }

# Groups take over from 4,096 rows.  Two rows of "wild" are near a float's limits.
run(cross_modal_tables(64, [ t => images => 6000 ], [ queries => texts => 200 ]));
run(q{
	CREATE EXTENSION pageinspect;
	ALTER TABLE t ADD id serial;
	SELECT setseed(0);
	CREATE TABLE wild AS SELECT id, CASE id
		WHEN 1 THEN '[1e18, -1e18, 1e18, 0]' WHEN 2 THEN '[1e-30, 0, 0, 0]'
		ELSE random_vector(4) END::vector(4) AS v
	FROM generate_series(1, 4200) id});

sub build
{
	my ($table, $metric, $options) = @_;

	run(qq{
		DROP INDEX IF EXISTS ix;
		CREATE INDEX ix ON $table USING ooddiskann (v vector_${metric}_ops) WITH (quantizer = pq, $options);
		SELECT ooddiskann_verify('ix')});
	return;
}

my (%recall, %pages);
for my $candidates (qw(groups search))
{
	build('t', 'l2', "candidates = $candidates, max_neighbors = 32");
	is(run(q{SELECT judge('t', 'v <-> $1', ARRAY(SELECT v FROM t LIMIT 20))}), 'ok', "$candidates: rows find their like");
	$pages{$candidates} = run(q{SELECT md5(substr(get_raw_page('ix', 2), 11))});
	$recall{$candidates} = run(q{
		SET ooddiskann.search_list_size = 20;
		SELECT recall FROM compare('t', 'v <-> $1', ARRAY(SELECT v FROM queries), 10)});
}
isnt($pages{groups}, $pages{search}, 'the option changes the graph');
cmp_ok($recall{groups}, '>', $recall{search} - 0.04, 'without a sample, groups serve text queries as well');

# Rows of many lengths, whose nearest neighbours lie towards the centre.
run(q{
	CREATE FUNCTION spread(i int) RETURNS vector LANGUAGE sql RETURN ARRAY(
		SELECT sqrt(-2 * ln(1 - random()) / (8 + axis + 0 * i)) * cos(2 * pi() * random())
		FROM generate_series(1, 128) axis)::vector;
	SELECT setseed(0);
	CREATE TABLE uneven AS SELECT spread(i)::vector(128) AS v FROM generate_series(1, 6000) i;
	CREATE TABLE alike AS SELECT spread(i) AS v FROM generate_series(1, 200) i});
my $low_effort = q{
	SET ooddiskann.search_list_size = 40;
	SELECT recall FROM compare('uneven', 'v <-> $1', ARRAY(SELECT v FROM alike), 10)};
for my $candidates (qw(groups search))
{
	build('uneven', 'l2', "candidates = $candidates");
	$recall{$candidates} = run($low_effort);
}
cmp_ok($recall{groups}, '>', $recall{search} - 0.025, 'and rows of many lengths');

for my $case (
	[ 'l2', 'max_neighbors = 256, alpha = 4', 0.95 ],
	[ 'l2', 'max_neighbors = 4, build_list_size = 4', 0.6 ],
	[ 'cosine', 'build_list_size = 2048, alpha = 1', 0.95 ],
	[ 'ip', 'build_list_size = 32', 0.95 ])
{
	my ($metric, $options, $recall) = @$case;

	build('wild', $metric, $options);
	is( run(qq{
			SELECT judge('wild', distance, ARRAY(SELECT v FROM wild OFFSET 2 LIMIT 10), 10, $recall)
			FROM metrics WHERE metric = '$metric'}),
		'ok',
		"$metric with $options");
}

like(
	($node->psql('postgres', 'CREATE INDEX ON t USING ooddiskann (v) WITH (candidates = both)'))[2],
	qr/"candidates": both\nDETAIL:  Valid values are "groups" and "search"/,
	'any other way is refused');

done_testing();
