# When a build uses workers, and that they do not change the index.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use PsqlSession;

# With mmap, a directory's permissions can refuse shared memory.
my $node = search_server(
	'main', q{
	max_parallel_maintenance_workers = 3
	dynamic_shared_memory_type = mmap});
my $session = PsqlSession->new($node);

sub run { return $session->query($_[0]) }

# Returns the messages of building "ix".
sub build
{
	my ($definition, $settings) = @_;

	run('DROP INDEX IF EXISTS ix; ' . ($settings // ''));
	my $messages = $session->attempt(
		"SET client_min_messages = debug1; CREATE INDEX ix ON $definition; RESET ALL");
	die $messages if $messages =~ /ERROR|WARNING/;
	return $messages;
}

# The workers of each of the build's two jobs.
sub workers { return join ' ', build(@_) =~ /with (\d+) parallel workers/g }

sub pages
{
	return run(q{
		SELECT md5(string_agg(substr(get_raw_page('ix', block), 11), '' ORDER BY block))
		FROM generate_series(1, pg_relation_size('ix') / 8192 - 1) block});
}

run(q{
	CREATE EXTENSION pageinspect;
	SELECT setseed(0);
	CREATE TABLE t AS SELECT id, CASE id % 50
		WHEN 0 THEN NULL WHEN 1 THEN widen('[0]', 8) WHEN 2 THEN widen('[1]', 8)
		ELSE random_vector(8) END::vector(8) AS v
	FROM generate_series(1, 5000) id;
	CREATE TABLE sample AS SELECT random_vector(8, 1, 0.4) FROM generate_series(1, 400);
	CREATE TABLE wide (id int, v vector(3000));
	INSERT INTO wide SELECT i, widen(random_vector(5), 3000) FROM generate_series(1, 400) i});

my $wide = 'wide USING ooddiskann (v) WITH (build_list_size = 4, max_neighbors = 4)';
my $quick = 't USING ooddiskann (v) WITH (build_list_size = 8, quantizer = pq)';
is(workers($quick), '', 'a small table gets no worker');
is(run(q{SELECT pg_relation_size('wide') < pg_relation_size('t')}),
	't', 'out-of-line vectors make a smaller one');
is(workers($wide), '2 2', 'which gets workers for its real size');
is(workers($wide, 'SET max_parallel_maintenance_workers = 1'), '1 1', 'up to the setting');
is(workers($wide, q{SET maintenance_work_mem = '16MB'}), '1 1', 'and as memory allows');

my %builds = (
	'in one piece' => [ 'vector_cosine_ops', '64MB', '= 1' ],
	'in partitions' => [ 'vector_ip_ops', '1536kB', '> 1' ]);
for my $name (sort keys %builds)
{
	my ($class, $memory, $partitions) = @{ $builds{$name} };
	my $alone;

	for my $workers (0, 1, 3)
	{
		run("ALTER TABLE t SET (parallel_workers = $workers)");
		like(
			workers(
				"t USING ooddiskann (v $class) WITH (query_sample = sample, build_list_size = 12)",
				"SET maintenance_work_mem = '$memory'"),
			$workers ? qr/^$workers [1-$workers]$/ : qr/^$/,
			"built $name with $workers workers");
		is(pages(), $alone, 'the pages are those of a serial build') if $workers;
		$alone //= pages();
	}
	is(run("SELECT partitions $partitions, ooddiskann_verify('ix') FROM ooddiskann_info('ix')"),
		't|', "it is sound, and was built $name");
}

is(workers($quick), '3 3', 'the table still asks for workers');
my $expected = pages();
my $notice = qr/NOTICE:  building index "ix" without parallel workers\n/;

my $messages = build($quick, 'SET max_parallel_workers = 0');
like($messages, qr/${notice}DETAIL:  No worker process was available/,
	'a build without free workers says why');
is(scalar(() = $messages =~ /NOTICE/g), 1, 'once');
is(pages(), $expected, 'and makes the same index');

my $segments = $node->data_dir . '/pg_dynshmem';
chmod 0500, $segments or die $!;
$messages = build($quick);
chmod 0700, $segments or die $!;
like($messages, qr/${notice}DETAIL:  The system refused \d+ kB of shared memory/,
	'so does one without shared memory');
is(pages(), $expected, 'and it makes the same index');

run(q{CREATE FUNCTION unsafe(v vector) RETURNS vector IMMUTABLE PARALLEL UNSAFE
	LANGUAGE plpgsql AS 'BEGIN RETURN v; END'});
is(workers("$quick WHERE unsafe(v) IS NULL"), '', 'workers run no unsafe predicate');

like(
	$session->attempt(
		'CREATE INDEX failed ON t USING ooddiskann (v) WHERE 1 / (id - 4000) < 1'),
	qr/division by zero/,
	'an error in any process ends the build');

# Temporary tables of one name, in two sessions, with rows of their own.
my @sessions = ($session, PsqlSession->new($node));
$sessions[$_]->start(qq{
	SET client_min_messages = debug1;
	CREATE TEMP TABLE own WITH (parallel_workers = 3) AS
		SELECT * FROM t WHERE id % 2 = $_;
	CREATE INDEX own_ix ON own USING ooddiskann (v) WITH (build_list_size = 16);
	RESET ALL}) for 0, 1;
unlike(($_->finish)[1], qr/parallel|ERROR/, 'a temporary table is built alone')
  for @sessions;
is( $_->query(q{SELECT judge('own', 'v <-> $1', ARRAY(SELECT * FROM sample LIMIT 5))}),
	'ok', 'and gives its own rows') for @sessions;
$_->quit for @sessions;

done_testing();
