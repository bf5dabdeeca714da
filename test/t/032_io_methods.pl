# How pages are read changes no answer.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use POSIX ();
use PostgreSQL::Test::Utils;
use Servers;
use Test::More;

my $node = live_server('main', 'shared_buffers = 256kB');
my $main = PsqlSession->new($node);

plan skip_all => 'the file system lacks O_DIRECT' unless has_direct_io($node);

$main->query(q{
	SELECT create_table('t'); SELECT add_rows('t', 1, 6000), create_index('ix', 't')});

# The answers, and whether the last search read directly.
sub under
{
	my ($settings) = @_;

	return $main->query(qq{
		RESET ALL;
		$settings;
		SELECT answers('t') \\gset
		SELECT :'answers', direct_reads > 0 FROM ooddiskann_last_scan()});
}

sub methods_agree
{
	my ($when) = @_;
	my $direct = under('SET ooddiskann.io_method = libaio');
	my ($answers) = split /\|/, $direct;

	is($direct, "$answers|t", "libaio reads uncached pages directly $when");
	is(under('SET ooddiskann.io_method = buffered'), "$answers|f", 'buffered answers the same');
	is(under('SET effective_cache_size = 1000000'), "$answers|f", 'auto buffers a small index');
	is(under('SET effective_cache_size = 10'), "$answers|t", 'and reads a large one directly');
	is(under("SET ooddiskann.io_method = libaio; SET ooddiskann.beam_width = $_"),
		"$answers|t", "so does a beam of $_")
	  for 1, 32;
	return;
}

methods_agree('after a build');

is( $main->attempt(q{
		CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 100) i;
		SET maintenance_work_mem = '1536kB';
		BEGIN;
		CREATE INDEX parts ON t USING ooddiskann (v) WITH (query_sample = sample, build_list_size = 8);
		ROLLBACK}),
	'', 'a build in partitions needs few buffers');

# No checkpoint follows, so the newest pages are in buffers or the OS's cache.
$main->query(q{
	SET ooddiskann.io_method = libaio;
	DELETE FROM t WHERE id % 20 = 0;
	VACUUM t;
	SELECT add_rows('t', 6001, 6100)});
is($main->query("SELECT sound_rows('t')"), 5800, 'writes work with direct reads');
methods_agree('after writes');

sub descriptors { return scalar(() = glob '/proc/' . $main->pid . '/fd/*') }

my $failing = 'SELECT 1 / (id - id) FROM t ORDER BY v <-> point_at(0) LIMIT 1';
$main->query(qq{
	SET ooddiskann.io_method = libaio;
	SET enable_seqscan = off;
	SELECT require_index_scan('$failing')});
my $open = descriptors();
my $errors = () = $main->attempt("$failing;" x 20) =~ /division by zero/g;
$main->query("SELECT answers('t')");
is("$errors " . descriptors(), "20 $open", 'neither scans nor errors leak a descriptor');

# Linux tells in which system call a stopped process is.
SKIP:
{
	my %submit = (x86_64 => 209, aarch64 => 2);
	my $call = $submit{ (POSIX::uname())[4] };
	my $victim = PsqlSession->new($node);
	my $proc = '/proc/' . $victim->pid;
	my $event;

	unless ($call && eval { slurp_file("$proc/syscall") })
	{
		$victim->quit;
		skip 'cannot see the system calls of a backend', 1;
	}
	$victim->start(q{
		SET ooddiskann.io_method = libaio;
		SELECT count(nearest('t', point_at(-i))) FROM generate_series(1, 1000000) i});
	wait_until(
		'it is caught submitting reads',
		sub {
			kill 'STOP', $victim->pid;
			wait_until('it has stopped', sub { slurp_file("$proc/status") =~ /^State:\s*T/m }, 0.001);
			$event = $main->query('SELECT wait_event FROM pg_stat_get_activity(' . $victim->pid . ')')
			  if slurp_file("$proc/syscall") =~ /^$call /;
			kill 'CONT', $victim->pid;
			return defined $event;
		});
	is($event, 'DataFileRead', 'submitting direct reads has a wait event');
	$main->query('SELECT pg_cancel_backend(' . $victim->pid . ')');
	$victim->finish;
	$victim->quit;
}

$node->append_conf('postgresql.conf', "shared_buffers = 16MB\nmax_files_per_process = 100");

sub empty_buffers
{
	$main->quit;
	$node->restart;
	$main = PsqlSession->new($node);
	$main->query('SET ooddiskann.io_method = libaio; SET enable_seqscan = off');
	return;
}

sub direct_reads
{
	return $main->query(q{
		SELECT min(id) FROM (SELECT id FROM t ORDER BY v <-> query_at(1) LIMIT 10) nearest \gset
		SELECT direct_reads FROM ooddiskann_last_scan()});
}

empty_buffers();
my @reads = map { direct_reads() } 1 .. 500;
ok($reads[1] > $reads[0] / 2, "one search warms few buffers: $reads[0] reads, then $reads[1]");
is($reads[-1], 0, 'pages that are often wanted come to stay');

# The server allows a third of its descriptors, about 28, for all such uses.
empty_buffers();
$main->query('BEGIN; SET LOCAL ooddiskann.scan_order = skipping;' . join '', map {
	"DECLARE c$_ CURSOR FOR SELECT id FROM t ORDER BY v <-> point_at(-$_); MOVE c$_;"
} 1 .. 400);
my $held = descriptors();
$main->query('ROLLBACK');
$held -= descriptors();
ok($held > 8 && $held < 20, "400 open scans leave descriptors to others: they hold $held");

empty_buffers();
my ($answers, $direct) = split /\|/, under('SET ooddiskann.io_method = libaio');
is($direct, 't', 'without prewarming, searches still read directly');
empty_buffers();
$main->query("SELECT ooddiskann_prewarm('ix')");
is(under('SET ooddiskann.io_method = libaio'),
	"$answers|f", 'libaio takes cached pages from shared buffers');

$main->quit;
done_testing();
