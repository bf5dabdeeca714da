# pg_repack rebuilds an index from its definition, on a copy in another schema.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Servers;
use PostgreSQL::Test::Utils;
use Test::More;

skip_all_without('pg_repack');

my $node = live_server('main');

# Two tenants, whose samples have the same name.
$node->safe_psql('postgres', 'CREATE EXTENSION pg_repack; CREATE ROLE tenant');
$node->safe_psql(
	'postgres', qq{
	CREATE SCHEMA s$_ AUTHORIZATION tenant;
	SET ROLE tenant;
	CREATE TABLE s$_.t (id int PRIMARY KEY, v vector(16));
	CREATE VIEW s$_.q AS SELECT query_at(i) AS v FROM generate_series(1, $_) i WHERE current_user = 'tenant';
	SELECT add_rows('s$_.t', 1, 1200), create_index('ix', 's$_.t', 'query_sample = q')}) for 100, 300;

sub repack
{
	my ($what, $sample_rows, @options) = @_;
	my $file = "SELECT pg_relation_filenode('s300.ix')";
	my $before = $node->safe_psql('postgres', $file);

	$node->command_ok([ 'pg_repack', '--dbname=postgres', @options ], "pg_repack does $what");
	is( $node->safe_psql(
			'postgres',
			"SELECT ($file) <> $before, sound_rows('s300.t'), sample_rows FROM ooddiskann_info('s300.ix')"),
		"t|1200|$sample_rows",
		"the new index has every row and $sample_rows queries");
	return;
}

repack('a table', 300, '--table=s300.t');
repack('an index', 300, '--index=s300.ix');
$node->safe_psql('postgres', 'DROP VIEW s300.q');
repack('a table whose sample has gone', 0, '--table=s300.t');
repack('an index whose sample has gone', 0, '--index=s300.ix');

done_testing();
