# VACUUM: what it frees, what it costs and what it leaves of the graph.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use ProcessUsage;
use Test::More;

# Without the worker: its reads and links would count as those of VACUUM and inserts.
my $node = live_server('main', 'ooddiskann.auto_maintain = off');
my $main = PsqlSession->new($node);
my $other = PsqlSession->new($node);

$main->query(q{
	SELECT create_table('t', 'UNLOGGED');
	SELECT add_rows('t', 1, 3000), create_index('ix', 't');
	CREATE TABLE q AS SELECT point_at(-i) AS v FROM generate_series(1, 1000) i});

sub size { return $main->query("SELECT pg_relation_size('ix')") }
sub recall { return $main->query("SELECT recall_at(20, 'ix', 'q')") }

# Pages of the index that a command reads, whether or not they are cached.
sub pages_read_by
{
	my $count = "SELECT pg_stat_force_next_flush() \\g /dev/null
		SELECT pg_stat_get_blocks_fetched('ix'::regclass)";
	my $before = $main->query($count);

	$main->query($_[0]);
	return $main->query($count) - $before;
}

my ($built, @pages);
for my $round (1 .. 10)
{
	my $gone = $main->query(qq{
		WITH gone AS (DELETE FROM t WHERE id IN
			(SELECT id FROM t ORDER BY noise(id, -$round) LIMIT 1500) RETURNING 1)
		SELECT count(*) FROM gone;
		VACUUM t});
	push @pages,
	  pages_read_by("SELECT add_linked_rows('t', $round * 10000 + 1, $round * 10000 + $gone)");

	# The first training makes room for a second quantizer.
	$built //= size();
}
is($main->query("SELECT sound_rows('t')"), 3000, 'ten rounds of replacing half lose no row');
cmp_ok(size() - 2 * 8192, '<=', $built * 1.02, 'the index is no larger, but for a second quantizer');
cmp_ok($pages[-1], '<=', $pages[1] * 1.25, "inserts read no more pages: @pages");
my $churned = recall();
$main->query('REINDEX INDEX ix');
my $fresh = recall();
cmp_ok($churned, '>=', $fresh - 2, "recall is $churned, rebuilt $fresh");

my $blocks = size() / 8192;
cmp_ok(pages_read_by('VACUUM t'), '<=', 2, 'with nothing to remove it reads only the metapage');
$main->query('DELETE FROM t WHERE id IN (SELECT id FROM t ORDER BY id LIMIT 3)');
cmp_ok(pages_read_by('VACUUM (INDEX_CLEANUP on) t'),
	'<=', 2 * $blocks + 3 * 400, 'three dead rows cost two passes and little more');
is($main->query("SELECT rows FROM ooddiskann_info('ix')"), 2997, 'and are removed');
is($main->query("SELECT reltuples FROM pg_class WHERE relname = 'ix'"),
	2997, 'the catalog has the count');

# At this rate the index would take minutes.
$main->query('DELETE FROM t WHERE noise(id, 0) > 0');
my $live = $main->query('SELECT count(*) FROM t');
$other->start(q{
	SET vacuum_cost_delay = 5;
	SET vacuum_cost_limit = 1;
	VACUUM t});
my $sleeping = qq{
	SELECT count(*) FROM pg_stat_progress_vacuum JOIN pg_stat_activity USING (pid)
	WHERE phase = 'vacuuming indexes' AND wait_event = 'VacuumDelay'};
wait_until('VACUUM sleeps in the index', sub { $main->query($sleeping) });
is($main->query("SELECT add_rows('t', 1, 50) \\g /dev/null\n SELECT reachable('t')"),
	$live += 50, 'inserts and scans go on while VACUUM sleeps for its cost delay');
$main->query('SELECT pg_cancel_backend(' . $other->pid . ')');
like(($other->finish)[1], qr/canceling statement.*while vacuuming index "ix"/s,
	'it can be cancelled there');
$other->query('RESET ALL');
is($main->query("SELECT sound_rows('t')"), $live, 'which leaves the index whole');
is( $main->query(q{
		SET maintenance_work_mem = '1MB';
		VACUUM t;
		RESET maintenance_work_mem;
		SELECT sound_rows('t'), rows FROM ooddiskann_info('ix')}),
	"$live|$live", 'the next finishes the work, in the least memory');

# VACUUM is held still once it has marked the dead and begun to repair, while
# inserts add pages that it has not seen.  No node is full, or the inserts would
# prune away its dead edges themselves.
$main->query(q{
	TRUNCATE t;
	DROP INDEX ix;
	SELECT add_rows('t', 1, 3000);
	CREATE INDEX ix ON t USING ooddiskann (v) WITH (alpha = 1, build_list_size = 32);
	DELETE FROM t WHERE id > 2000});
$other->start('SET vacuum_cost_delay = 5; SET vacuum_cost_limit = 100; VACUUM t; RESET ALL');
wait_until('the dead are marked',
	sub { $main->query("SELECT rows FROM ooddiskann_info('ix')") == 2000 });
wait_until(
	'VACUUM has stopped between two pages',
	sub {
		kill 'STOP', $other->pid;
		wait_until('the signal has arrived',
			sub { slurp_file('/proc/' . $other->pid . '/stat') =~ /\) T / });
		my $at_rest = $main->query(
			"SELECT wait_event IN ('VacuumDelay', 'ClientRead') FROM pg_stat_activity WHERE pid = "
			  . $other->pid) eq 't';
		kill 'CONT', $other->pid unless $at_rest;
		return $at_rest;
	});
$main->query("SELECT add_linked_rows('t', 5001, 5200)");
kill 'CONT', $other->pid;
is(($other->finish)[1], '', 'VACUUM goes on after inserts');
my ($old, $new) = split ' ', $main->query(q{
	SET ooddiskann.search_list_size = 10;
	SELECT round(100 * avg((id = ANY (found))::int), 1)
	FROM q, nearest('t', v) found, unnest(exact('t', v)) id
	GROUP BY id > 5000 ORDER BY id > 5000;
	RESET ALL});
cmp_ok($new, '>=', $old - 8, "and keeps the edges to their rows: recall $new, others $old");

$main->query(q{
	DROP INDEX ix;
	SELECT add_rows('t', 200001, 208000), create_index('ix', 't');
	DELETE FROM t WHERE noise(id, -20) > -0.37;
	VACUUM t});
my $thinned = recall();
$main->query('REINDEX INDEX ix');
$fresh = recall();
cmp_ok($thinned, '>=', $fresh - 2, "after most rows go, recall is $thinned, rebuilt $fresh");

$built = size();
is($main->query("DELETE FROM t; VACUUM t; SELECT sound_rows('t')"), 0, 'all rows can go');
is($main->query("SELECT add_rows('t', 1, 1100) \\g /dev/null\n SELECT sound_rows('t')"),
	1100, 'and others come');
cmp_ok(size(), '<=', $built + 8192, 'into their slots, with one page for the backlog');

# Chains of duplicates, and the list of NULLs.
$main->query('TRUNCATE t');
my @sizes;
for my $round (1 .. 5)
{
	push @sizes, $main->query(qq{
		INSERT INTO t (id, v) SELECT i, point_at($round * 1000 + i % 300)
			FROM generate_series(1, 900) i;
		INSERT INTO t (id) SELECT generate_series(1001, 4000);
		SELECT maintain('t') WHERE $round % 2 = 1 \\g /dev/null
		DELETE FROM t;
		VACUUM t;
		SELECT pg_relation_size('ix')});
}
is($sizes[-1], $sizes[0], 'the room of duplicates and NULLs is reused, linked or not');

# An open cursor keeps VACUUM only from the rows that it can see.
for my $fetched (1, 15, 70, 700)
{
	$main->query(q{
		TRUNCATE t;
		SELECT add_rows('t', 1, 1200);
		INSERT INTO t (id, v) SELECT i, point_at(i % 2 + 1)
			FROM generate_series(2001, 2400) i;
		SELECT maintain('t'), add_rows('t', 3001, 3090);
		DELETE FROM t WHERE id % 3 <> 0});
	my $expected = $main->query('SELECT id FROM t ORDER BY id');
	my $query = 'SELECT id FROM t ORDER BY v <-> point_at(1)';
	my $ids = $other->query(qq{
		BEGIN;
		SET LOCAL enable_seqscan = off;
		SET LOCAL ooddiskann.scan_order = relaxed;
		SET LOCAL ooddiskann.search_list_size = 10;
		SELECT require_index_scan('$query') \\g /dev/null
		DECLARE c CURSOR FOR $query;
		FETCH $fetched FROM c});
	my $size = size();

	$main->query(q{
		VACUUM t;
		INSERT INTO t (id, v) SELECT -i, point_at(CASE WHEN i % 3 = 0 THEN 1 ELSE -i END)
			FROM generate_series(1, 900) i});
	is(size(), $size, "slots are reused under a cursor at row $fetched");
	$main->query("SELECT maintain('t')");
	$ids .= "\n" . $other->query('FETCH ALL FROM c; COMMIT');
	is(join("\n", sort { $a <=> $b } split ' ', $ids),
		$expected, 'which returns each of its rows once');
}

# Each vertex has a dead row, then a dead duplicate, then a live one.  Cursors rest on
# that while VACUUM frees the duplicate before it.  Their short lists leave nearer rows
# to be found late, and int8 leaves the order of some to the table.
$main->query(q{
	DROP INDEX ix;
	TRUNCATE t;
	SELECT add_rows('t', 1, 1100), create_index('ix', 't', 'storage = int8, quantizer = pq');
	INSERT INTO t (id, v) SELECT id + 2000, v FROM t;
	SELECT maintain('t');
	INSERT INTO t (id, v) SELECT -id, v FROM t WHERE id < 2000;
	SELECT maintain('t');
	DELETE FROM t WHERE id < 2000});
my @cursors = 1 .. 300;

sub distances_from
{
	return "SELECT $_[0], v <-> point_at(-$_[0]) FROM t ORDER BY v <-> point_at(-$_[0])";
}

$other->query(
	join ';', 'BEGIN',
	'SET LOCAL enable_seqscan = off',
	'SET LOCAL ooddiskann.search_list_size = 1',
	"SELECT require_index_scan('" . distances_from(1) . "')",
	map { "DECLARE c$_ CURSOR FOR " . distances_from($_) } @cursors);
my @rows = split ' ', $other->query(join ';', map { "FETCH 1 FROM c$_" } @cursors);
cmp_ok($main->query("VACUUM t; SELECT rows FROM ooddiskann_info('ix')"),
	'<', 2200, 'VACUUM breaks chains of duplicates under open cursors');
push @rows, split ' ', $other->query(join ';', (map { "FETCH 2 FROM c$_" } @cursors), 'COMMIT');
my (%previous, @late);
for (@rows)
{
	my ($cursor, $distance) = split /\|/;

	push @late, $cursor if $distance < ($previous{$cursor} // 0);
	$previous{$cursor} = $distance;
}
is(scalar @rows, 3 * @cursors, 'which go on');
is("@late", '', 'and return no nearer row after a farther one');

SKIP:
{
	skip 'needs /proc', 3 unless -w "/proc/$$/clear_refs";

	# Padding makes a large index of a small table.
	$main->query(q{
		SELECT create_table('big', 'UNLOGGED');
		SELECT add_rows('big', 1, 20000);
		CREATE INDEX bx ON big
			USING ooddiskann (((v::real[] || array_fill(0::real, '{240}'))::vector(256)))
			WITH (max_neighbors = 8, build_list_size = 8, quantizer = pq, pq_chunks = 4);
		DELETE FROM big WHERE id % 2 = 0});
	cmp_ok($main->query("SELECT pg_relation_size('bx')"),
		'>', 10 * 1024 * 1024, 'an index is many times the memory of its VACUUM');

	# A new backend has no freed memory to use again.
	my $session = PsqlSession->new($node);
	$session->query("SET maintenance_work_mem = '1MB'; SELECT ooddiskann_info('bx')");
	my $growth = peak_growth($session, 'VACUUM big');
	$session->quit;

	# The second megabyte is for catalog caches and the kernel's approximate counts.
	cmp_ok($growth, '<', 2048, "which takes $growth kB");
	is($main->query("SELECT rows FROM ooddiskann_info('bx')"), 10000, 'to remove half the rows');
}

$_->quit for $main, $other;
done_testing();
