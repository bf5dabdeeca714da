# An unlogged index that is emptied keeps its sample, as it does under TRUNCATE.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Servers;
use Test::More;

# Without the worker: indexes are compared, so each must link in the same order.
my $node = live_server('main', 'ooddiskann.auto_maintain = off', allows_streaming => 1);
my $standby = start_standby($node);

# The large sample needs several groups of pages, and more than is kept.
$node->safe_psql(
	'postgres', q{
	CREATE TABLE small AS SELECT query_at(i) AS v FROM generate_series(1, 400) i;
	CREATE TABLE large AS SELECT v * array_fill(1 + i / 256.0, '{16}')::vector AS v
		FROM small, generate_series(1, 200) i;
	SELECT create_table(name, 'UNLOGGED') FROM unnest('{t,truncated,other}'::text[]) name;
	SELECT add_rows('t', 1, 1100);
	SELECT create_index('ix', 't', 'query_sample = small'),
		create_index('of_truncated', 'truncated', 'query_sample = small'),
		create_index('of_large', 'other', 'query_sample = large');
	TRUNCATE truncated;
	DROP TABLE small, large});
is( $node->safe_psql('postgres', "SELECT pg_relation_size('of_large', 'init') = pg_relation_size('of_large')"),
	't', 'the init fork is as large as an empty index');

sub refilled
{
	my ($server, $table, $index) = @_;

	return $server->safe_psql(
		'postgres', qq{
		SELECT sound_rows('$table');
		SELECT add_rows('$table', 1, 1100) \\g /dev/null
		SELECT ooddiskann_maintain('$index') \\g /dev/null
		SELECT sound_rows('$table'), sample_rows, quantizer, calibration_queries, answers('$table')
		FROM ooddiskann_info('$index')});
}

my $expected = refilled($node, 'truncated', 'of_truncated');
like($expected, qr/^0\n1100\|400\|aopq\|80\|/, 'a truncated index trains and calibrates on its sample');

$node->wait_for_catchup($standby);
$node->stop('immediate');
$node->start;
is(refilled($node, 't', 'ix'), $expected, 'so does one that a crash has emptied');
is(refilled($node, 'truncated', 'of_truncated'), $expected, 'also after TRUNCATE');
is( $node->safe_psql('postgres', "SELECT sound_rows('other'), sample_rows FROM ooddiskann_info('of_large')"),
	'0|80000', 'a large sample survives too');

$standby->promote;
is(refilled($standby, 't', 'ix'), $expected, 'and a promoted standby has the sample');

done_testing();
