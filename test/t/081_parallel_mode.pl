# A backend's first use of an index is part of a parallel query.
use strict;
use warnings FATAL => 'all';
use PrivateMounts;
use LiveTable;
use Test::More;

mount_tmpfs('/dev/shm', '16m');
my $node = live_server('main', 'dynamic_shared_memory_type = posix');

$node->safe_psql(
	'postgres', q{
	SELECT create_table('t'); SELECT add_rows('t', 1, 2000), create_index('ix', 't');
	CREATE TABLE probes AS SELECT query_at(i) AS q FROM generate_series(1, 20) i;
	ANALYZE t, probes;
	ALTER TABLE probes SET (parallel_workers = 2);

	-- The library is loaded when this first runs, not when its caller is planned.
	CREATE FUNCTION nearest_id(q vector) RETURNS int
		LANGUAGE plpgsql STABLE PARALLEL SAFE COST 100000 AS $$
	BEGIN
		RETURN (SELECT id FROM t ORDER BY v <-> q LIMIT 1);
	END $$;
	CREATE FUNCTION effort_for(q vector) RETURNS text
		LANGUAGE plpgsql STABLE PARALLEL SAFE COST 100000 AS $$
	BEGIN
		PERFORM nearest_id(q);
		RETURN current_setting('ooddiskann.search_list_size');
	END $$});

my $searches = 'SELECT sum(nearest_id(q)) FROM probes';
my $cached = "SELECT cached_bytes > 0 FROM ooddiskann_info('ix')";
my $expected = $node->safe_psql('postgres', $searches);

for my $who ('worker', 'leader')
{
	my $parallel =
	  $who eq 'worker' ? 'SET parallel_leader_participation = off' : 'SET max_parallel_workers = 0';

	$node->restart;
	like($node->safe_psql('postgres', "$parallel; EXPLAIN $searches"),
		qr/Gather/, "the $who runs a parallel plan");

	fill_up('/dev/shm', 4 * 1024 * 1024);
	is($node->safe_psql('postgres', "$parallel; $searches"), $expected, 'it answers without room');
	is($node->safe_psql('postgres', $cached), 'f', 'and without a cache');
	unlink '/dev/shm/ballast';
	is($node->safe_psql('postgres', "$parallel; $searches"), $expected, 'it answers with room');
	is($node->safe_psql('postgres', $cached), 't', 'and has made the cache');

	my (undef, $efforts, $messages) = $node->psql(
		'postgres', qq{
		$parallel;
		SET ooddiskann.search_list_size = 77;
		SELECT min(effort_for(q)) FROM probes;
		SHOW ooddiskann.search_list_size});
	is("$efforts$messages", "77\n77", 'loading the library keeps a setting');
}

done_testing();
