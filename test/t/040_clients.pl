# The example programs, directly and through PgBouncer in transaction mode.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use IPC::Run;
use LiveTable 'wait_until';
use Manual;

plan skip_all => 'needs "npm install" in test/clients' unless -d 'test/clients/node_modules';

my %programs = (
	js => [ 'node', 'test/clients/nearest.js' ],
	python => [ '/usr/bin/python3', 'test/clients/nearest.py' ]);

for my $language (sort keys %programs)
{
	my ($excerpt) = code_blocks('docs/clients.md', $language);

	ok(index(slurp_file($programs{$language}[1]), $excerpt) >= 0,
		"the manual quotes the $language program");
}

my $node = search_server(
	'main', q{
	session_preload_libraries = auto_explain
	auto_explain.log_min_duration = 0});

sub run { return $node->safe_psql('postgres', $_[0]) }

run(q{
	SELECT setseed(0);
	CREATE TABLE images AS SELECT id, random_vector(16)::vector(16) AS embedding
	FROM generate_series(1, 3000) id;
	CREATE TABLE queries AS SELECT n, random_vector(16) AS v FROM generate_series(1, 12) n;
	CREATE INDEX ix ON images USING ooddiskann (embedding) WITH (build_list_size = 16);
	ANALYZE});
my $queries = $node->basedir . '/queries';
append_to_file($queries, run('SELECT v FROM queries ORDER BY n'));
my $user = run('SELECT current_user');

my %expected = map {
	$_ => run(qq{
		SET ooddiskann.search_list_size = $_;
		SELECT array_to_string(
			by_index('SELECT id FROM images ORDER BY embedding <-> \$1 LIMIT 10', v), ' ')
		FROM queries ORDER BY n}) . "\n"
} 1, 300;
isnt($expected{1}, $expected{300}, 'answers show which effort was used');

sub start_program
{
	my ($language, $port, @arguments) = @_;
	my $output = '';
	local @ENV{qw(PGHOST PGPORT PGDATABASE PGUSER)} = ($node->host, $port, 'postgres', $user);
	my $harness = IPC::Run::start([ @{ $programs{$language} }, @arguments ],
		'<', $queries, '&>', \$output,
		IPC::Run::timeout($PostgreSQL::Test::Utils::timeout_default));

	return sub { $harness->finish; return $output };
}

# The index scans that the server has logged since an offset.
sub scans_since
{
	my ($offset, $operand) = @_;

	return scalar(() = slurp_file($node->logfile, $offset) =~
		  /Index Scan using ix .*\n\s*Order By: \(embedding <-> $operand/g);
}

for my $mode ([ custom => qr/'\[/ ], [ generic => qr/\(?\$1/ ])
{
	my ($plan, $operand) = @$mode;

	run("ALTER DATABASE postgres SET plan_cache_mode = force_${plan}_plan");
	for my $language (sort keys %programs)
	{
		my $offset = -s $node->logfile;

		is(start_program($language, $node->port, 300)->(),
			$expected{300}, "$language gets psql's answers with $plan plans");
		is(scans_since($offset, $operand), 12, 'each of which uses the index');
	}
}

# One server connection, which clients with different efforts take in turn.
my $port = PostgreSQL::Test::Cluster::get_free_port();
my $directory = $node->basedir;
my ($host, $server_port) = ($node->host, $node->port);
append_to_file("$directory/users.txt", qq{"$user" ""\n});
append_to_file("$directory/pgbouncer.ini", <<"END");
[databases]
postgres = host=$host port=$server_port
[pgbouncer]
unix_socket_dir = $host
listen_port = $port
auth_type = trust
auth_file = $directory/users.txt
logfile = $directory/pgbouncer.log
pool_mode = transaction
default_pool_size = 1
END
my $pgbouncer = IPC::Run::start([ 'pgbouncer', '--quiet', "$directory/pgbouncer.ini" ]);
END { local $?; $pgbouncer->kill_kill if $pgbouncer }
my $pooled = "host=$host port=$port dbname=postgres";
wait_until('PgBouncer answers', sub { run_log([ 'pg_isready', '-d', $pooled ]) });

my $offset = -s $node->logfile;
my @clients = ([ js => 1 ], [ js => 300 ], [ python => 1 ], [ python => 300 ]);
push @$_, start_program($_->[0], $port, $_->[1], '--no-prepare') for @clients;
is($_->[2]->(), $expected{ $_->[1] }, "$_->[0] keeps its effort of $_->[1] behind PgBouncer")
  for @clients;
is(scans_since($offset, ''), 48, 'every query uses the index');
is( $node->safe_psql('postgres', q{LOAD 'ooddiskann'; SHOW ooddiskann.search_list_size},
		connstr => $pooled),
	0, 'and no effort stays with the server connection');

done_testing();
