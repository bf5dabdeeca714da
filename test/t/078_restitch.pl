# Stitching a live index: when it happens, what it logs, and a VACUUM beside it.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;
use Upkeep;

# Without the worker at first: the WAL of the session's own passes is measured.
my $node = worker_server(
	'main', q{
	autovacuum_vacuum_cost_delay = 1
	full_page_writes = off
	log_min_messages = debug1
	ooddiskann.auto_maintain = off});
my $main = PsqlSession->new($node);

$main->query(q{
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	SELECT create_table('t'); SELECT add_rows('t', 1, 1100);
	SELECT create_index('t_ix', 't', 'query_sample = sample, learn = off');
	SELECT add_rows('t', 1101, 2200)});
like(due($main, 't_ix'), qr/train/, 'half the rows are new, and no audit has followed them');
like($main->query("SELECT maintain('t')"), qr/train.* stitch calibrate/, 'a pass that trains also stitches');

# These codes take nothing from queries, so learning is only a stitch.
sub make_asked
{
	my ($table) = @_;

	return $main->query(qq{
		SELECT create_table('$table'); SELECT add_rows('$table', 1, 2500);
		CREATE INDEX ${table}_ix ON $table USING ooddiskann (v) WITH (quantizer = opq, query_metric = off);
		SELECT count(nearest('$table', query_at(i))) FROM generate_series(1, 600) i});
}

make_asked('u');
my ($records, $bytes) =
  $main->query("EXPLAIN (ANALYZE, WAL) SELECT maintain('u')") =~ /WAL: records=(\d+) .*?bytes=(\d+)/;
note "$records records, $bytes bytes";
like(slurp_file($node->logfile), qr/maintained index "u_ix": audit: [^:]*learn: [^:]*stitch: /, 'queries are stitched');
cmp_ok($records, '<', 400, 'a stitch logs many nodes in each record');
cmp_ok($bytes, '<', 130000 + 512 * 16 * 4, 'and little of each, beside the drawn queries');

# The worker sleeps after each query's votes, and applies them only at the end.
make_asked('w');
reconfigure($node, $main, 'ooddiskann.auto_maintain = on');
$main->query("SELECT nearest('w', query_at(1))");
$node->wait_for_log(qr/maintaining index "w_ix": learn/);
reconfigure($node, $main, $CRAWL);
$main->query('SELECT pg_sleep(1); DELETE FROM w WHERE id % 2 = 0; VACUUM w');
unlike(slurp_file($node->logfile), qr/"w_ix": stitch/, 'VACUUM frees nodes that have votes');
is($main->query("SELECT maintain('w') \\g /dev/null\nSELECT sound_rows('w')"),
	1250, 'and none of them gets an edge');

$main->quit;
done_testing();
