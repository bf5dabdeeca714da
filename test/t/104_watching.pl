# The views ooddiskann_stat_indexes and ooddiskann_stat_server.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Manual;
use Servers;
use Test::More;

my $node = live_server('main', '', allows_streaming => 1);
my $main = PsqlSession->new($node);
my $monitor = PsqlSession->new($node);

$main->query(q{
	SELECT create_table('t'); SELECT add_rows('t', 1, 1500), create_index('ix', 't', 'quantizer = pq');
	SELECT create_table('small'); SELECT add_rows('small', 1, 10), create_index('small_ix', 'small');
	CREATE ROLE exporter IN ROLE pg_monitor;
	CREATE ROLE reader;
	GRANT SELECT ON small TO reader;
	SET enable_seqscan = off});
$monitor->query('SET ROLE exporter');

sub figures
{
	my ($columns, $index) = @_;

	return $monitor->query(
		"SELECT $columns FROM ooddiskann_stat_indexes WHERE indexrelname = '${\($index // 'ix')}'");
}

sub server { return $monitor->query("SELECT $_[0] FROM ooddiskann_stat_server") }

# Which of the manual's alerts fire, as a digit for each.
sub alerts
{
	return join '', map { $node->safe_psql('postgres', "SET ROLE exporter; $_") ne '' ? 1 : 0 }
	  code_blocks('docs/monitoring.md', 'sql', 'Alerts');
}

sub ask
{
	my ($first, $last) = @_;

	return qq{
		SELECT sum((ooddiskann_last_scan()).nodes_expanded), sum((ooddiskann_last_scan()).direct_reads)
		FROM generate_series($first, $last) i
		WHERE EXISTS (SELECT FROM t ORDER BY v <-> query_at(i) LIMIT 1 OFFSET 9)};
}

is( figures('schemaname, relname, searches, nodes_read, cached_share, shared_bytes, unlinked_rows, last_error'),
	'public|t|0|0|0|0|0|', 'pg_monitor sees an index, with no right to its table');
is(server('used_bytes, evictions, worker_pid'), '0|0|', 'looking loads no cache');
is(server("allowed_bytes = pg_size_bytes(current_setting('ooddiskann.cache_size'))"), 't', 'cache_size is allowed');
is($monitor->query("SELECT rows FROM ooddiskann_info('ix')"), 1500, 'it may call ooddiskann_info');
like($monitor->attempt("SELECT ooddiskann_$_('ix')"), qr/permission denied/, "but not ooddiskann_$_")
  for 'prewarm', 'verify';

my $counted = $main->query(ask(1, 20));
is(figures('searches, nodes_read, direct_reads'), "20|$counted", "searches and their nodes are counted: $counted");
is(figures('cached_share, kept_queries, not_learning'),
	'1|20|it has fewer than 250 distinct queries', 'and so are the codes and queries in memory');
is(server('used_bytes >= (SELECT sum(shared_bytes) FROM ooddiskann_stat_indexes) AND used_bytes > 0'),
	't', 'the server counts that memory');

$main->query("SELECT add_rows('t', 1501, 1510)");
is(figures('unlinked_rows'), 10, 'new rows are unlinked');
$main->query("SELECT maintain('t')");
is(figures('unlinked_rows, searches, nodes_read, direct_reads'), "0|20|$counted", 'linking them counts as no search');
$main->attempt('SELECT 1 / (id - id) FROM (SELECT id FROM t ORDER BY v <-> query_at(1) LIMIT 5) n');
is(figures('searches'), 21, 'a query that fails counts');

$main->query(ask(21, 300));
wait_until('the index has learned', sub { figures('maintained_at IS NOT NULL AND waiting_since IS NULL') eq 't' });
is( figures('not_learning, searches, search_list_size, maintained_at'),
	$main->query("SELECT NULL, 301, search_list_size, maintained_at FROM ooddiskann_info('ix')"),
	'a pass shows, and the effort that it chose');
is(alerts(), '0000', 'no alert fires while all is well');
wait_until('the worker has left', sub { server('worker_pid') eq '' });

$main->query('BEGIN; REINDEX INDEX ix');
is(figures('searches, unlinked_rows, last_error'), '301||', 'a locked index shows what is in memory, at once');
$main->query('ALTER INDEX ix SET (learn = off); COMMIT');
is(figures('searches, unlinked_rows, not_learning'), '301|0|option learn is off', 'the counts outlive a rebuild');
is(figures('cached_share, not_learning', 'small_ix'), '|it is too small to need it', 'a small index needs no cache');

$main->query('ALTER INDEX ix RESET (learn); SET ooddiskann.cache_size = 0;' . ask(1, 700) . '; RESET ooddiskann.cache_size');
is(figures('not_learning, shared_bytes'), 'shared memory has no room for its queries|0', 'a lack of room is named');
is(server('used_bytes, evictions > 0'), '0|t', 'and evictions are counted');
is(alerts(), '0011', 'the alerts for the cache and for learning fire');

my $as_reader = 'SET ROLE reader; SELECT indexrelname, nodes_read IS NULL, unlinked_rows FROM ooddiskann_stat_indexes;
	SELECT count(*) FROM ooddiskann_stat_get_index(\'ix\'::regclass);
	SELECT rows, rows_added, unlinked_rows, dimensions FROM ooddiskann_info(\'small_ix\')';
is($node->safe_psql('postgres', $as_reader),
	"small_ix|f|0\n0\n10|0|0|16", 'another role sees only the tables that it may read');
$main->query('ALTER TABLE small ENABLE ROW LEVEL SECURITY');
is($node->safe_psql('postgres', $as_reader), "small_ix|t|\n0\n|||16", 'and no count of rows under row security');
is($monitor->query("SELECT rows FROM ooddiskann_info('small_ix')"), 10, 'which hides none from pg_monitor');
is($monitor->query("SELECT count(*) FROM unnest('{0,1259,2662}'::oid[]) o, ooddiskann_stat_get_index(o)"),
	0, 'other relations have no row');

$main->query(q{
	SELECT create_table('own', 'TEMP'), create_table('volatile', 'UNLOGGED');
	SELECT create_index('own_ix', 'own'), create_index('volatile_ix', 'volatile')});
is(figures('searches, unlinked_rows, last_error', 'own_ix'), '0||', "another session's temporary index is not read");

my $standby = start_standby($node);
$standby->safe_psql('postgres', 'SET enable_seqscan = off;' . ask(1, 3));
is( $standby->safe_psql(
		'postgres', q{
		SET ROLE exporter;
		SELECT indexrelname, searches, cached_share, unlinked_rows, last_error
		FROM ooddiskann_stat_indexes WHERE relname IN ('t', 'volatile') ORDER BY 1;
		SELECT used_bytes > 0 FROM ooddiskann_stat_server}),
	"ix|3|1|0|\nvolatile_ix|0|||\nt",
	'a standby has figures of its own');
$standby->stop;

my $file = $node->data_dir . '/' . $main->query("SELECT pg_relation_filepath('small_ix')");
$_->quit for $main, $monitor;
$node->stop;
truncate $file, 0 or die "could not truncate $file: $!";
$node->start;
like(
	$node->safe_psql(
		'postgres', q{
		SELECT indexrelname, unlinked_rows, last_error FROM ooddiskann_stat_indexes
		WHERE relname IN ('t', 'small') ORDER BY 1}),
	qr/^ix\|0\|\nsmall_ix\|\|\w/,
	'a damaged index shows its error, and hides no other');
is(alerts(), '0100', 'the alert for maintenance fires');

SKIP:
{
	skip 'no direct reads here', 1 unless has_direct_io($node);
	my ($expected, $shown) = split /\n/, $node->safe_psql('postgres',
		'SET enable_seqscan = off; SET ooddiskann.io_method = libaio;' . ask(1, 3)
		  . "; SELECT nodes_read, direct_reads FROM ooddiskann_stat_indexes WHERE indexrelname = 'ix'");
	skip 'built without libaio', 1 if $expected =~ /\|0$/;
	is($shown, $expected, "direct reads are counted: $expected");
}

done_testing();
