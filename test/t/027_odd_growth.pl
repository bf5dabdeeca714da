# Indexes of other kinds, and odd rows, through inserts, training and VACUUM.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Test::More;

my $node = live_server('main');
my $main = PsqlSession->new($node);
my $sparse = 'max_neighbors = 16, build_list_size = 32';

$main->query(q{
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	CREATE TABLE q AS SELECT point_at(-i) AS v FROM generate_series(1, 100) i;
	SET ooddiskann.scan_order = relaxed;
	SET ooddiskann.search_list_size = 60;
	SET enable_seqscan = off});

sub grows
{
	my ($name, %given) = @_;
	my %case = (type => 'vector(16)', class => '', operator => '<->', row => 'point_at(i)',
		options => $sparse, %given);
	my $scan = "SELECT id FROM t ORDER BY v $case{operator} point_at(0)::$case{type}";

	is( $main->query(qq{
			DROP TABLE IF EXISTS t;
			CREATE UNLOGGED TABLE t (id int, v $case{type});
			CREATE INDEX ix ON t USING ooddiskann (v $case{class}) WITH ($case{options});
			INSERT INTO t SELECT i, $case{row} FROM generate_series(1, 1200) i;
			SELECT maintain('t') \\g /dev/null
			DELETE FROM t WHERE id % 4 = 0;
			VACUUM t;
			INSERT INTO t SELECT i, $case{row} FROM generate_series(1201, 1500) i;
			SELECT ooddiskann_verify('ix'), require_index_scan('$scan') \\g /dev/null
			SELECT count(*), count(DISTINCT id), (ooddiskann_info('ix')).trained
			FROM ($scan) found}),
		'1200|1200|t', "$name: it trains, and every row comes once");
	my $recall = $main->query("SELECT ooddiskann_recall('ix', 'q')");
	cmp_ok($recall, '>=', 0.9, "$name: recall is $recall");
	return;
}

grows('cosine, with zero vectors', class => 'vector_cosine_ops', operator => '<=>',
	row => 'CASE WHEN i % 20 = 1 THEN point_at(i) - point_at(i) ELSE point_at(i) END');
grows('inner product, with a sample', class => 'vector_ip_ops', operator => '<#>',
	options => "$sparse, query_sample = sample");
grows('halfvec stored as int8', type => 'halfvec(16)', options => "$sparse, storage = int8");
grows('one vector throughout', row => 'point_at(1)');
grows('a first row of zeros',
	row => 'CASE i WHEN 1 THEN point_at(i) - point_at(i) ELSE point_at(i) END');
grows('a first row a hundred times too long',
	row => 'CASE i WHEN 1 THEN point_at(i) * array_fill(100, ARRAY[16])::vector ELSE point_at(i) END');

grows('a first row ten thousand times too long',
	row => 'CASE i WHEN 1 THEN point_at(i) * array_fill(1e4, ARRAY[16])::vector ELSE point_at(i) END');

$main->query("SET maintenance_work_mem = '1MB'");
grows('the least memory', options => "$sparse, query_sample = sample");

$main->quit;
done_testing();
