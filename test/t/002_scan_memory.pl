# A scan's memory stays within work_mem, and is flat across rescans.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use ProcessUsage;
use PsqlSession;

plan skip_all => 'needs /proc' unless -w "/proc/$$/clear_refs";

my $node = search_server('main', "enable_seqscan = off\nenable_sort = off");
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

done_testing();
