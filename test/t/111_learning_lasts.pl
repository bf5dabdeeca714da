# What an index has learned outlasts a rebuild, and a standby calibrates itself.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use Servers;
use Traffic;

my $node = traffic_server('', allows_streaming => 1);
my $standby = start_standby($node);
my $ask = "SELECT ask('SELECT v FROM texts WHERE id <= 600')";

sub run { return $node->safe_psql('postgres', $_[0]) }

sub wait_for
{
	my ($server, $condition, $first) = @_;

	return $server->poll_query_until('postgres',
		($first ? "$first \\g /dev/null\n" : '') . "SELECT $condition FROM ooddiskann_info('ix')");
}

$standby->safe_psql('postgres', $ask);
ok(wait_for($standby, "search_list_source = 'calibration' AND measured_recall IS NOT NULL", $ask),
	'a standby audits the queries that it alone is asked');
my ($said, $got) = split /\|/,
  $standby->safe_psql('postgres',
	"SELECT measured_recall, ooddiskann_recall('ix', 'unseen_texts') FROM ooddiskann_info('ix')");
ok(abs($said - $got) <= 0.03 && $got >= 0.93, "it says $said, and gives $got");
is(run("SELECT search_list_source FROM ooddiskann_info('ix')"), 'default', 'the primary knows nothing of them');
unlike(slurp_file($standby->logfile), qr/ERROR|WARNING/, 'and the standby has no complaint');
$standby->stop;

run("DELETE FROM t WHERE ctid > '(100,0)'; VACUUM t; $ask; SELECT maintain()");

# A query is not kept if it comes while the worker is copying the others.
my $learned = "learned_queries BETWEEN 550 AND 600 AND quantizer = 'aopq' AND maintenance_due IS NULL";
for my $rebuild ('REINDEX INDEX ix', 'VACUUM FULL t')
{
	run($rebuild);
	ok(wait_for($node, $learned), "it learns again after $rebuild, with no new query");
}
run('REINDEX INDEX CONCURRENTLY ix; SELECT maintain()');
is(run("SELECT $learned FROM ooddiskann_info('ix')"), 't', 'and after REINDEX CONCURRENTLY');

# A restart takes the queries.
$node->restart;
run('INSERT INTO t SELECT v + random_vector(48, 0.1) FROM t, generate_series(1, 2) LIMIT 4500; SELECT maintain()');
like(slurp_file($node->logfile), qr/is ready to accept(?!.*is ready to accept).*train: .*stitch: /s,
	'after a restart, new rows are still trained and stitched for the queries');
is(run("SELECT quantizer, search_list_source, measured_recall FROM ooddiskann_info('ix')"),
	'aopq|calibration|', 'it stays calibrated, and claims no recall');
cmp_ok(run("SELECT ooddiskann_verify('ix'), ooddiskann_recall('ix', 'unseen_texts')") =~ s/^\|//r,
	'>=', 0.93, 'and real queries get the target');

for my $rebuild ('REINDEX INDEX ix', 'VACUUM FULL t', 'REINDEX INDEX CONCURRENTLY ix; SELECT maintain()')
{
	run("DELETE FROM t WHERE ctid > '(60,0)'; $rebuild");
	ok(wait_for($node, "quantizer = 'aopq' AND search_list_source = 'calibration' AND measured_recall IS NULL"),
		"with no query since the restart, it learns again after $rebuild");
}
cmp_ok(run("SELECT ooddiskann_verify('ix'), ooddiskann_recall('ix', 'unseen_texts')") =~ s/^\|//r,
	'>=', 0.93, 'and real queries get the target');

run($ask);
run('ALTER INDEX ix SET (learn = off); REINDEX INDEX CONCURRENTLY ix; ALTER INDEX ix RESET (learn)');
is(run("SELECT maintain(), learned_queries FROM ooddiskann_info('ix')"), '|0', 'learn = off discards the queries');

done_testing();
