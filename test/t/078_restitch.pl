# Stitching a live index: when it happens, what it logs, and a VACUUM beside it.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Test::More;
use Upkeep;

# Without the worker at first: the WAL of the session's own passes is measured.
my $node = worker_server('main', "$CRAWL\nfull_page_writes = off\nooddiskann.auto_maintain = off");
my $main = PsqlSession->new($node);

$main->query(q{
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	SELECT create_table('t'); SELECT add_rows('t', 1, 2000);
	CREATE INDEX t_ix ON t USING ooddiskann (v) WITH (query_sample = sample, learn = off);
	SELECT add_linked_rows('t', 2001, 2490); SELECT add_rows('t', 2491, 2510)});
is(due($main, 't_ix'), 'stitch, calibrate', 'a fifth of the rows are new');
my ($records, $bytes) =
  $main->query("EXPLAIN (ANALYZE, WAL) SELECT maintain('t')") =~ /WAL: records=(\d+) .*?bytes=(\d+)/;
note "$records records, $bytes bytes";
cmp_ok($records, '<', 400, 'a stitch logs many nodes in each record');
cmp_ok($bytes, '<', 130000, 'and little of each');

$main->query("SELECT add_linked_rows('t', 2511, 3900); SELECT add_rows('t', 3901, 4010)");
is(due($main, 't_ix'), 'train', 'half the rows are new, and few since the last stitch');
like($main->query("SELECT maintain('t')"), qr/train.* stitch calibrate/, 'a pass that trains also stitches');

# The worker sleeps after each query's votes, and applies them only at the end.
$main->query("SELECT add_rows('t', 4011, 5100)");
reconfigure($node, $main, 'ooddiskann.auto_maintain = on');
$main->query("SELECT add_rows('t', 5101, 5101)");
wait_for_pass($main, 't_ix');
$main->query('SELECT pg_sleep(2); DELETE FROM t WHERE id % 2 = 0; VACUUM t');
is($main->query("SELECT rows, maintenance_due FROM ooddiskann_info('t_ix')"),
	'2551|stitch, calibrate', 'VACUUM frees nodes that have votes');
is($main->query("SELECT maintain('t') \\g /dev/null\nSELECT sound_rows('t')"),
	2551, 'and none of them gets an edge');

$main->quit;
done_testing();
