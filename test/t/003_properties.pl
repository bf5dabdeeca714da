# Random tables, options and write histories, against exact search.
# OODDISKANN_TEST_SEEDS=FIRST-LAST runs other cases.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use PsqlSession;

my ($first, $last) = split /-/, $ENV{OODDISKANN_TEST_SEEDS} // '1-24';
my $node = search_server('main');
my $session = PsqlSession->new($node);
my %operators = (l2 => '<->', ip => '<#>', cosine => '<=>');

sub pick { return $_[ rand @_ ] }

sub run
{
	note $_[0];
	return $session->query($_[0]);
}

# An expression for a vector, in which "id" is the row's number.
sub random_rows
{
	my ($dims) = @_;
	my $plain = "random_vector($dims)";

	return pick(
		$plain,
		"random_vector($dims, 1, 3)",
		"random_vector($dims, 10 ^ random())",
		"random_vector($dims, 0.3, id % 7)",
		"CASE WHEN id % 3 = 0 THEN widen(ARRAY[id % 4, 1]::vector, $dims) ELSE $plain END",
		"CASE id % 9 WHEN 0 THEN NULL WHEN 1 THEN random_vector($dims, 0) ELSE $plain END");
}

sub random_options
{
	my ($dims) = @_;

	return join ', ',
	  'max_neighbors = ' . pick(12, 17, 32),
	  'build_list_size = ' . pick(24, 40),
	  'alpha = ' . pick(1, 1.2, 2),
	  'quantizer = ' . pick(qw(pq opq apq aopq)),
	  'pq_chunks = ' . ($dims - int rand $dims / 2),
	  'layout = ' . pick(qw(gorder heap)),
	  'storage = ' . pick(qw(float32 int16 float16 int8 compact)),
	  'query_edges = ' . pick(qw(on off)),
	  'query_metric = ' . pick(qw(on off)),
	  'search_list_size = 100',
	  rand() < 0.5 ? 'query_sample = sample' : ();
}

sub insert
{
	my ($rows, $count) = @_;

	return "INSERT INTO t SELECT id, $rows FROM "
	  . "(SELECT nextval('ids')::int AS id FROM generate_series(1, $count)) new";
}

sub random_write
{
	my ($rows) = @_;
	my $some = pick('id % 2 = 0', 'id % 10 > 0', 'id % 37 = 1', 'id < 500');

	return pick(
		insert($rows, pick(1, 50, 700)),
		'BEGIN; ' . insert($rows, 100) . '; ROLLBACK',
		"UPDATE t SET v = $rows WHERE $some AND id % 3 = 0",
		"UPDATE t SET note = 'changed' WHERE $some AND id % 5 = 0",
		"DELETE FROM t WHERE $some",
		"DELETE FROM t WHERE $some; VACUUM t; " . insert($rows, 200),
		'VACUUM t');
}

for my $seed ($first .. $last)
{
	srand $seed;
	my $type = pick(qw(vector halfvec));
	my $metric = pick(sort keys %operators);
	my $dims = pick(2, 3, 5, 8, 13, 20);
	my $rows = random_rows($dims);
	my $distance = "v $operators{$metric} \$1";

	run("SELECT setseed(1.0 / $seed)");
	run(qq{CREATE SEQUENCE ids;
		CREATE TABLE t (id int, v $type($dims), note text) WITH (fillfactor = 80);
		CREATE TABLE sample AS SELECT random_vector($dims, 2, 0.5) FROM generate_series(1, 150)});
	run(insert($rows, pick(0, 1, 300, 1023, 1024, 1500, 2000, 3000)));
	run("CREATE INDEX ix ON t USING ooddiskann (v ${type}_${metric}_ops) WITH ("
		  . random_options($dims) . ')');

	for my $round (1 .. 3)
	{
		run(random_write($rows)) for 1 .. 2;
		run('SET work_mem = ' . pick(64, 4096));
		my $filter = pick('', '', 'WHERE id % 11 = 0');
		my $k = pick(10, 10, 40, 700);

		is( run(qq{SELECT judge('t $filter', '$distance',
				ARRAY(SELECT random_vector($dims, 2, 0.5) FROM generate_series(1, 5)), $k, 0.9)}),
			'ok',
			"seed $seed, round $round: $type($dims), $metric, top $k");
	}
	is($session->attempt(q{SELECT ooddiskann_verify('ix')}), '', "seed $seed verifies");
	run('DROP TABLE t, sample; DROP SEQUENCE ids');
}
$session->quit;

done_testing();
