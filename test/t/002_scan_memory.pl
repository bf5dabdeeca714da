# A scan's memory stays within work_mem, and is flat across rescans.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use ProcessUsage;
use PsqlSession;

plan skip_all => 'needs /proc' unless -w "/proc/$$/clear_refs";

my $node = search_server('main', "enable_seqscan = off\nenable_sort = off\nmax_parallel_workers_per_gather = 0\nstatement_timeout = 100s");
$node->safe_psql(
	'postgres', q{
	SELECT setseed(0);
	CREATE TABLE t AS SELECT id, ARRAY[random(), random()]::vector(2) AS v
	FROM generate_series(1, 80000) id;
	CREATE INDEX ON t USING ooddiskann (v)
		WITH (max_neighbors = 6, build_list_size = 8, quantizer = pq, storage = int8);
	CREATE TABLE small AS SELECT * FROM t LIMIT 100;
	CREATE INDEX ON small USING ooddiskann ((v::halfvec(2))) WITH (storage = int8)});

# In a new backend that has loaded all that a first scan loads.
sub growth
{
	my ($work_mem, $sql) = @_;
	my $session = PsqlSession->new($node);

	$session->query(qq{
		SET work_mem = $work_mem;
		SELECT by_index('SELECT id FROM t ORDER BY v <-> \$1 LIMIT 1', '[0,0]');
		SELECT by_index('SELECT id FROM small ORDER BY v::halfvec(2) <-> \$1', '[0,0]')});
	my $kilobytes = peak_growth($session, $sql);
	$session->quit;
	note "$kilobytes kB with work_mem $work_mem kB";
	return $kilobytes;
}

# The kernel's counts are approximate, and so is the server's sort.
my $slack = 1024;

# No node's vector says anything about its distance from the second query.
for my $query ('[0.5,0.5]', '[1e17,0]')
{
	my $sql = "SELECT count(*) FROM (SELECT FROM t ORDER BY v <-> '$query') n";

	cmp_ok(growth($_, $sql), '<', $_ + $slack, "all rows near $query in $_ kB")
	  for 64, 2048, 8192;
	cmp_ok(growth(65536, $sql), '>', 2048 + $slack, 'which is less than it could use');
}

my %rescans = (
	'graph searches' => 'SELECT FROM t ORDER BY v <-> a.v LIMIT 3',
	'sorts and rechecks' => 'SELECT FROM small ORDER BY v::halfvec(2) <-> a.v LIMIT 20');
cmp_ok(
	growth(4096,
		"SELECT count(*) FROM (SELECT v FROM t LIMIT 8000) a, LATERAL ($rescans{$_}) n"),
	'<', $slack,
	"8,000 $_ take the memory of one") for sort keys %rescans;

# The filter rejects the NULL rows, which sort first, and the join has far more keys than the planner thinks.
$node->safe_psql(
	'postgres', q{
	CREATE TABLE sparse AS SELECT * FROM t UNION ALL SELECT id, NULL::vector(2) FROM generate_series(80001, 300000) id;
	CREATE INDEX ON sparse USING ooddiskann (v) WITH (max_neighbors = 6, build_list_size = 8);
	CREATE INDEX ON sparse (id);
	CREATE TABLE keys AS SELECT -id AS id FROM generate_series(-5, 600000) id;
	VACUUM ANALYZE sparse, keys});
my %filters = (
	'rejected NULL rows' => "sparse WHERE id + 0 < 60000 ORDER BY 1 - (v <-> '[0,0]') DESC",
	'join keys' => "sparse JOIN keys USING (id) WHERE keys.id % 1 = 0 AND keys.id % 1 + 1 = 1 ORDER BY v <-> '[0,0]'");
for my $name (sort keys %filters)
{
	my $sql = "SELECT FROM $filters{$name} LIMIT 3";

	like($node->safe_psql('postgres', "EXPLAIN ANALYZE $sql"),
		$name eq 'join keys' ? qr/Join Key Index/ : qr/Strategy: (graph|table)/, "$name go to a filtered scan");
	cmp_ok(growth(1024, $sql), '<', 1024 + $slack, 'and stay within work_mem');
}

done_testing();
