# Caches leave the rest of the server its shared memory.
use strict;
use warnings FATAL => 'all';
use PrivateMounts;
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;

my $SHM_KILOBYTES = 8192;
my $TABLES = 24;

# Half, less what the server's statistics may take after the last cache.
my $LEFT_KILOBYTES = $SHM_KILOBYTES / 2 - 512;

mount_tmpfs('/dev/shm', "${SHM_KILOBYTES}k");
my $node = live_server('main', 'dynamic_shared_memory_type = posix');
my $main = PsqlSession->new($node);

sub kilobytes_free
{
	my ($free) = `df -k --output=avail /dev/shm` =~ /(\d+)/ or die 'df failed';
	return $free;
}

sub search
{
	my ($table) = @_;
	return "SELECT nearest('$table', wide_at(0))";
}

sub is_cached
{
	my ($table) = @_;
	return $main->query("SELECT cached_bytes > 0 FROM ooddiskann_info('${table}_v_idx')") eq 't';
}

$main->query(q{
	CREATE FUNCTION wide_at(seed int) RETURNS vector LANGUAGE sql IMMUTABLE
		RETURN ARRAY(SELECT noise(seed, i) FROM generate_series(1, 256) i)::vector;
	CREATE TABLE wide AS
		SELECT id, wide_at(id)::vector(256) AS v FROM generate_series(1, 1100) id;
	CREATE TABLE plain AS SELECT generate_series(1, 10000) AS id;
	ANALYZE plain});
$main->query(qq{
	CREATE TABLE t$_ AS TABLE wide;
	CREATE INDEX ON t$_ USING ooddiskann (v)
		WITH (quantizer = pq, max_neighbors = 4, build_list_size = 4)})
  for 1 .. $TABLES;

my $answer = $main->query(search('t1'));
my $each = $main->query("SELECT cached_bytes / 1024 FROM ooddiskann_info('t1_v_idx')");
cmp_ok($each * $TABLES, '>', $SHM_KILOBYTES * 0.6, 'the caches would take most of /dev/shm');
is_deeply(
	[ map { $main->query(search("t$_")) } 2 .. $TABLES ],
	[ ($answer) x ($TABLES - 1) ],
	'every index answers, cached or not');
cmp_ok(kilobytes_free(), '>=', $LEFT_KILOBYTES, 'half of /dev/shm stays free');
is( $node->safe_psql(
		'postgres', q{
		SET parallel_setup_cost = 0;
		SET parallel_tuple_cost = 0;
		SET min_parallel_table_scan_size = 0;
		SELECT count(*) FROM plain a JOIN plain b USING (id)}),
	10000, 'a parallel join of other tables has room');

# A new backend has not been refused yet.
my ($uncached) = grep { !is_cached($_) } map { "t$_" } 1 .. $TABLES;
wait_until('an idle cache has made way',
	sub { $node->safe_psql('postgres', search($uncached)); is_cached($uncached) })
  if ok($uncached, 'an index has no cache');
cmp_ok(kilobytes_free(), '>=', $LEFT_KILOBYTES, 'and gets one within the same room');
$main->quit;

# Pages of the main segment may be huge ones, reserved when the server started.
$node->append_conf('postgresql.conf', 'min_dynamic_shared_memory = 8MB');
$node->restart;
$main = PsqlSession->new($node);
fill_up('/dev/shm', 65536);

sub resident_kilobytes
{
	return (slurp_file('/proc/' . $main->pid . '/status') =~ /^RssShmem:\s*(\d+)/m)[0];
}

$main->query(search('t1'));
ok(is_cached('t1'), 'min_dynamic_shared_memory holds a cache when /dev/shm is full');
my $resident = resident_kilobytes();
$main->query('SET ooddiskann.cache_size = 0; ' . search('t1'));
ok(!is_cached('t1'), 'it can be evicted');
cmp_ok(resident_kilobytes(), '>', $resident - $each / 2,
	'but its pages are not taken from the main segment');

$main->quit;
done_testing();
