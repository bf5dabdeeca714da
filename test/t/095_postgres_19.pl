# What PostgreSQL 19 added: plan advice, and REPACK.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use LiveTable;
use Servers;

skip_all_without('pg_stash_advice');

my $node = live_server('main', "session_preload_libraries = pg_plan_advice\nwal_level = logical");

sub run { return $node->safe_psql('postgres', $_[0]) }

run(q{
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	SELECT create_table('t'); SELECT add_rows('t', 1, 6000), create_index('by_vector', 't', 'query_sample = sample');
	ALTER TABLE t ADD PRIMARY KEY (id);
	CREATE TABLE tags AS SELECT generate_series(0, 8) AS tag;
	ANALYZE});

for my $source ('t', 't WHERE id % 10 > 0', 't JOIN tags ON tag = id % 10')
{
	my $explain = "EXPLAIN SELECT id FROM $source ORDER BY v <-> query_at(1) LIMIT 10";

	like(run($explain), qr/by_vector/, "$source uses the index");
	unlike(run("SET pg_plan_advice.advice = 'SEQ_SCAN(t)'; $explain"), qr/by_vector/, 'but not against advice');
}

my $state = "SELECT sound_rows('t'), sample_rows FROM ooddiskann_info('by_vector')";

is(run("$_; $state"), '6000|300', "$_ rebuilds the index") for 'REPACK t', 'REPACK (CONCURRENTLY) t';
like(
	errors_of($node, 'DROP TABLE sample; REPACK (CONCURRENTLY) t'),
	qr/WARNING: .* without its query sample/,
	'and only warns if the sample has gone');
is(run($state), '6000|0', 'with every row');

done_testing();
