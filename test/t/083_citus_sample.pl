# Citus's shards read a sample that Citus manages too.
use strict;
use warnings FATAL => 'all';
use Test::More;

use CitusCluster;
use LiveTable;

my ($coordinator, @workers) = citus_cluster('statement_timeout = 60s');

load_functions($coordinator, 'postgres');
my $main = PsqlSession->new($coordinator);
$main->query(q{
	CREATE TABLE t (id int PRIMARY KEY, v vector(16));
	CREATE TABLE everywhere AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	SELECT create_distributed_table('t', 'id', shard_count => 4), create_reference_table('everywhere');
	CREATE VIEW few AS SELECT v FROM everywhere LIMIT 70;
	INSERT INTO t SELECT i, point_at(i) FROM generate_series(1, 400) i});

sub shards_read
{
	my ($rows, $command) = @_;

	$main->query($command);
	is( $main->query(q{
			SELECT string_agg(result, ' ') FROM run_command_on_shards('t',
				$$SELECT sample_rows FROM ooddiskann_info('ix_' || substring(%L, '\d+$'))$$)}),
		join(' ', ($rows) x 4),
		$command =~ s/\s+/ /gr);
	return;
}

my $definition = 'ix ON t USING ooddiskann (v) WITH (query_sample = everywhere)';
shards_read(300, $_)
  for "CREATE INDEX $definition", 'REINDEX INDEX ix', 'REINDEX INDEX CONCURRENTLY ix', 'VACUUM FULL t',
  "DROP INDEX ix; CREATE INDEX CONCURRENTLY $definition";

my ($from, $to) = map { $_->port } @workers;
shards_read(
	300, qq{SELECT citus_move_shard_placement(min(shardid), min(nodename), $from, min(nodename), $to)
	FROM citus_shards WHERE table_name = 't'::regclass AND nodeport = $from});

shards_read(300, 'ALTER TABLE t ADD note float8 DEFAULT 0; ALTER TABLE t ALTER note TYPE int');
shards_read(70, 'ALTER INDEX ix SET (query_sample = few); REINDEX INDEX ix');

# Shards that read each other would deadlock.
$main->query('ALTER INDEX ix SET (query_sample = t)');
shards_read(0, 'REINDEX INDEX ix');

$main->quit;
done_testing();
