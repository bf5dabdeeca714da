# Queries that arrive during an audit are learned from, though no other follows.
use strict;
use warnings FATAL => 'all';
use Test::More;

use Traffic;

# The delay keeps the first audit going.
my $node = traffic_server("autovacuum_vacuum_cost_delay = 100\nautovacuum_vacuum_cost_limit = 1");

sub ask { return $node->safe_psql('postgres', "SELECT ask('SELECT v FROM texts WHERE id $_[0]')") }

ask('<= 300');
ok( $node->poll_query_until(
		'postgres',
		"SELECT count(*) = 1 FROM pg_stat_activity
		WHERE backend_type = 'ooddiskann maintenance' AND wait_event = 'VacuumDelay'"),
	'the worker audits the first queries');
ask('BETWEEN 301 AND 1200');
$node->append_conf('postgresql.conf', 'autovacuum_vacuum_cost_delay = 0');
$node->reload;

ok( $node->poll_query_until(
		'postgres',
		"SELECT count(*) = 0 FROM pg_stat_activity WHERE backend_type = 'ooddiskann maintenance'"),
	'it comes to rest');

# A query is not kept if it comes while the worker is copying the others.
is($node->safe_psql('postgres', "SELECT learned_queries > 1100, quantizer, maintenance_due FROM ooddiskann_info('ix')"),
	't|aopq|', 'having learned from the later ones too');

done_testing();
