# ooddiskann_maintain(), and what ooddiskann_info says of it.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Servers;
use Test::More;
use Upkeep;

# Without the worker: it would do the work that is left for the function.
my $node = live_server('main', 'ooddiskann.auto_maintain = off', allows_streaming => 1);
my $main = PsqlSession->new($node);
my $state = q{
	SELECT maintained_at IS NOT NULL, learned_queries, maintenance_due,
		measured_recall >= 0.9, unlinked_rows
	FROM ooddiskann_info('ix')};

$main->query(q{
	\set VERBOSITY verbose
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	SELECT create_table('t'); SELECT create_index('ix', 't', 'query_sample = sample');
	CREATE INDEX plain ON t (id);
	CREATE ROLE reader;
	GRANT ALL ON t TO reader});
is($main->query($state), 'f|0|||0', 'a new index has nothing to report');
is($main->query("SELECT add_rows('t', 1, 1200) \\g /dev/null\n $state"),
	'f|0|link, train||1200', 'inserts leave work due, and do none');

my $call = "SELECT maintained, step FROM ooddiskann_maintain('ix')";
like($main->attempt("SET ROLE reader; $call; RESET ROLE"),
	qr/42501: must be owner of index ix/, 'only the owner may ask for it');
like($main->attempt("BEGIN READ ONLY; $call; ROLLBACK"),
	qr/25006: .*read-only transaction/, 'and not in a read-only transaction');
like($main->attempt("SELECT ooddiskann_maintain('plain')"),
	qr/42809: "plain" is not an ooddiskann index/, 'nor for another kind of index');
my $standby = start_standby($node);
like(errors_of($standby, $call), qr/during recovery/, 'nor on a standby');

is( $main->query("BEGIN; $call; ROLLBACK"),
	join("\n", map { "ix|$_" } qw(link train recode stitch calibrate)),
	'it returns a row for each step');
is($main->query($state), 't|0||t|0', 'which outlast a rollback');
$node->wait_for_catchup($standby);
is($standby->safe_psql('postgres', $state), 't|0||t|0', 'and reach the standby');
$standby->stop;

is($main->query($call), '', 'a second call does nothing');
unlike($main->query("EXPLAIN (ANALYZE, WAL) $call"), qr/WAL:/, 'and writes no WAL');

$main->query(q{
	CREATE TABLE parted (id int, v vector(16)) PARTITION BY RANGE (id);
	CREATE TABLE low PARTITION OF parted FOR VALUES FROM (1) TO (11);
	CREATE TABLE high PARTITION OF parted DEFAULT;
	SELECT create_index('parted_ix', 'parted'); SELECT add_rows('parted', 1, 30)});
is( $main->query("SELECT * FROM ooddiskann_maintain('parted_ix') ORDER BY outcome"),
	"low_v_idx|link|10 rows\nhigh_v_idx|link|20 rows",
	'a partitioned index is done partition by partition');

# Two calls at once, of which one must wait for the other.
my $other = PsqlSession->new($node);
make_due($main, 'twice');
$_->start("SELECT maintain('twice'); SELECT trained, unlinked_rows FROM ooddiskann_info('twice_ix')")
  for $main, $other;
my $replies = join "\n", map { $_->finish } $main, $other;
is(scalar(() = $replies =~ /train/g), 1, 'of two calls at once, one trains');
is(scalar(() = $replies =~ /^t\|0$/mg), 2, 'and both return with the work done');
$other->quit;

$main->quit;
done_testing();
