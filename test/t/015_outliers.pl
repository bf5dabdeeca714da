# Rows unlike the rest that become the queries' nearest are found: unlinked,
# linked and after a rebuild, by an index that knows no queries.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use CrossModal;
use ExactSearch;

my $node = search_server('main', 'max_parallel_maintenance_workers = 0');

sub run { return $node->safe_psql('postgres', $_[0]) }

# Counts by distance, so that any of tied rows will do.
sub finds_them
{
	my ($name, $operator) = @_;
	my $recall = run(qq{
		SELECT round(avg((
			SELECT count(*) FROM unnest(by_index('SELECT v $operator \$1 FROM t ORDER BY 1 LIMIT 10', q.v)) found
			WHERE found <= q.tenth)) / 10, 3)
		FROM truth q});

	return cmp_ok($recall, '>=', 0.95, "$name: recall $recall");
}

sub check_rows
{
	my ($name, $class, $operator, $rows, $queries) = @_;

	run(qq{
		DROP TABLE IF EXISTS t, truth;
		CREATE TABLE t AS TABLE images;
		CREATE INDEX ix ON t USING ooddiskann (v $class) WITH (learn = off, max_neighbors = 16);
		INSERT INTO t $rows;
		CREATE TABLE truth AS SELECT v, (SELECT (t.v $operator q.v) + 0 FROM t ORDER BY 1 OFFSET 9 LIMIT 1) AS tenth
		FROM (${\($queries // 'TABLE texts')}) q});
	finds_them("$name, as inserted", $operator);
	run("SELECT ooddiskann_maintain('ix')");
	finds_them("$name, linked", $operator);
	run("SELECT ooddiskann_verify('ix'); REINDEX INDEX ix");
	finds_them("$name, after REINDEX", $operator);
	return;
}

run(cross_modal_tables(96, [ images => images => 5000 ], [ captions => texts => 25 ], [ texts => texts => 50 ])
	  . q{CREATE FUNCTION filled(x float8) RETURNS vector LANGUAGE sql RETURN array_fill(x, ARRAY[96])::vector});

check_rows('captions', 'vector_cosine_ops', '<=>', 'TABLE captions');
check_rows('zero and short vectors', 'vector_l2_ops', '<->',
	'(SELECT v * filled(0.02) FROM images LIMIT 9) UNION ALL SELECT filled(0)');
check_rows('longer vectors', 'vector_ip_ops', '<#>', 'SELECT v * filled(1.6) FROM images LIMIT 30');

# A node rounds these more coarsely than they lie apart.
my $far = "SELECT v + (ARRAY[1e4] || array_fill(0.0, ARRAY[95]))::vector AS v FROM images";
check_rows('a far group', 'vector_l2_ops', '<->', "$far LIMIT 1000", "$far OFFSET 4980");

done_testing();
