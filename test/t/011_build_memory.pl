# Builds within maintenance_work_mem.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use List::Util 'max';
use LiveTable 'wait_until';
use ProcessUsage;
use PsqlSession;

plan skip_all => 'needs /proc' unless -w "/proc/$$/clear_refs";

# With mmap, shared segments are files whose sizes we can see.
my $node = search_server(
	'main', q{
	max_parallel_maintenance_workers = 0
	dynamic_shared_memory_type = mmap});

sub run { return $node->safe_psql('postgres', $_[0]) }

run(q{
	SELECT setseed(0);
	CREATE TABLE t AS SELECT id, random_vector(16)::vector(16) AS v FROM generate_series(1, 24000) id;
	CREATE TABLE sample AS SELECT random_vector(16, 1, 0.3) FROM generate_series(1, 300);
	CREATE TABLE queries AS SELECT random_vector(16, 1, 0.3) FROM generate_series(1, 200);
	CREATE TABLE few AS SELECT * FROM t LIMIT 1100});

my $create = 'CREATE INDEX ix ON t USING ooddiskann (v) '
  . 'WITH (query_sample = sample, build_list_size = 32, pq_chunks = 8)';

# What a process needs beside the budget, in kB: OpenBLAS, buffers and caches.
my $overhead = 4096;

# Returns the peak kB, the partitions and the recall.
sub measure_build
{
	my ($budget) = @_;
	my $session = PsqlSession->new($node);

	$session->query("DROP INDEX IF EXISTS ix; SET maintenance_work_mem = $budget");
	my @results = (
		peak_growth($session, $create),
		split /\|/, $session->query(q{
			SET ooddiskann.search_list_size = 25;
			SELECT partitions, ooddiskann_recall('ix', 'queries'), ooddiskann_verify('ix')
			FROM ooddiskann_info('ix')}));
	$session->quit;
	note "budget $budget kB: peak kB, partitions and recall are @results";
	return @results;
}

my ($ample_peak, $one, $ample_recall) = measure_build(2147483647);
is($one, 1, 'with the largest budget the graph is built in one piece');
cmp_ok($ample_peak, '<', 65536, 'in the memory that it needs');
cmp_ok($ample_peak, '>', 3072 + $overhead, 'which is more than the next build has');
cmp_ok($ample_recall, '>', 0.9, 'and has good recall');

my ($peak, $partitions, $recall) = measure_build(3072);
cmp_ok($partitions, '>', 4, 'with a small budget it is built in partitions');
cmp_ok($peak, '<', 3072 + $overhead, 'within the budget');
cmp_ok($recall, '>', $ample_recall - 0.01, 'and with recall within a point');
is(run(q{SELECT judge('t', 'v <-> $1', ARRAY(SELECT * FROM queries LIMIT 5), 100, 0.9)}),
	'ok', 'its scans are full and in order');

# All processes of a parallel build work in one segment.
my $session = PsqlSession->new($node);
my $segments = $node->data_dir . '/pg_dynshmem';
my %old = map { $_ => 1 } glob "$segments/*";
my $largest = 0;
my $marker = $node->basedir . '/built';
$session->start(qq{
	ALTER TABLE t SET (parallel_workers = 2);
	SET max_parallel_maintenance_workers = 2;
	SET maintenance_work_mem = 3072;
	CREATE INDEX parallel ON t USING ooddiskann (v) WITH (build_list_size = 8, quantizer = pq);
	COPY (SELECT) TO '$marker';
	RESET ALL});
wait_until(
	'the parallel build ends',
	sub {
		$largest = max($largest, map { -s || 0 } grep { !$old{$_} } glob "$segments/*");
		return -e $marker;
	});
is(($session->finish)[1], '', 'a parallel build in partitions succeeds');
cmp_ok($largest, '>', 1536 * 1024, 'it shares its memory');
cmp_ok($largest, '<=', 3072 * 1024, 'which is within the budget');

# PostgreSQL 17 lowered the minimum from 1MB to 64kB.
my $least = run(q{SELECT min_val FROM pg_settings WHERE name = 'maintenance_work_mem'});
$session->query(q{CREATE TABLE wide AS SELECT id, widen(v, 400)::vector(400) AS v FROM few});
for my $table ('few WHERE id < 0', 'few WHERE id < 100', 'few', 'wide')
{
	my ($name, $predicate) = split ' ', $table, 2;
	my $sql = "CREATE INDEX least ON $name USING ooddiskann (v) "
	  . 'WITH (build_list_size = 8, pq_chunks = 8) ' . ($predicate // '');
	my $messages = $session->attempt("SET maintenance_work_mem = $least; $sql");
	my ($needed) = $messages =~ /ERROR:  .* needs (\d+) MB of maintenance_work_mem/;

	ok($needed, 'a build that cannot fit names the amount') if $name eq 'wide';
	$messages = $session->attempt("SET maintenance_work_mem = '${needed}MB'; $sql")
	  if $needed;
	is($messages, '', "$table builds in " . ($needed ? "that $needed MB" : "$least kB"));
	$session->query(q{RESET ALL; SELECT ooddiskann_verify('least'); DROP INDEX least});
}
$session->quit;

done_testing();
