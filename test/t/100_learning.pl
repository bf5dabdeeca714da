# An index without a sample learns its queries, keeps what it has learned, and
# stores none of them.
use strict;
use warnings FATAL => 'all';
use File::Find;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(stat time);

use Servers;
use Traffic;

# Without the worker: the steps that each batch of queries causes are checked.
my $node = traffic_server("ooddiskann.auto_maintain = off\nwal_keep_size = 1GB",
	allows_streaming => 1, extra => ['--wal-segsize=1']);

sub run { return $node->safe_psql('postgres', $_[0]) }
sub info { return run("SELECT $_[0] FROM ooddiskann_info('ix')") }
sub ask_texts { return run("SELECT ask('SELECT v FROM texts WHERE id BETWEEN $_[0] AND $_[1]')") }

sub has_target
{
	my ($name, $k, $target) = @_;
	my $recall = run(
		"SET ooddiskann.target_recall = ${\($target //= 0.95)};
		SELECT ooddiskann_recall('ix', 'unseen_texts', ${\($k // 10)})");

	return cmp_ok($recall, '>=', $target - 0.02, "$name: recall $recall");
}

sub nodes
{
	my ($index) = @_;

	return run(
		"BEGIN; ALTER INDEX $index SET (learn = off);
		SELECT nodes_at_target('$index', 'unseen_texts'); ROLLBACK");
}

has_target('before any query');
is(info('maintenance_due IS NULL'), 't', 'measuring recall teaches the index nothing');
my $unlearned = nodes('ix');

ask_texts(1, 200) for 1 .. 3;
is(info('maintenance_due'), '', 'repeats are not new queries');
ask_texts(201, 300);
is(run('SELECT maintain()'), 'audit', '300 queries calibrate it, and shape nothing');
is(info('search_list_source, learned_queries, calibration_queries'), 'calibration|300|250', 'as it says');
has_target('calibrated');

ask_texts(301, 1200);
is(run('SELECT maintain()'), 'audit learn train recode stitch calibrate', '1,200 reshape it');
has_target("learned, at LIMIT $_", $_) for 1, 10, 100;
has_target("for a target of $_", 10, $_) for 0.9, 0.99;

run(q{
	CREATE TABLE rebuilt AS TABLE t;
	CREATE TABLE sample AS SELECT v FROM texts WHERE id <= 1200;
	CREATE INDEX built ON rebuilt USING ooddiskann (v) WITH (max_neighbors = 24, query_sample = sample)});
my ($learned, $built) = (nodes('ix'), nodes('built'));
cmp_ok($learned, '<', 0.9 * $unlearned, "it needs $learned nodes where it needed $unlearned");
cmp_ok($learned, '<=', 1.1 * $built, "and a build with those queries needs $built");

# The ring fills, and then nothing is new.
ask_texts(1201, 4000);
run('SELECT maintain()');
my $maintained = run("SELECT maintained_at FROM ooddiskann_info('ix')");
for my $first (4001, 5001, 6001)
{
	my $wal = run(
		"EXPLAIN (ANALYZE, WAL, COSTS off)
		SELECT ask('SELECT v FROM texts WHERE id BETWEEN $first AND $first + 999'), maintain()");

	unlike($wal, qr/WAL:/, 'steady traffic writes no WAL');
}
is(info('maintained_at'), $maintained, 'and causes no pass');

# Queries that no table holds.
run(q{
	CREATE VIEW secrets AS SELECT a.id, l2_normalize(a.v + b.v) AS v FROM texts a JOIN texts b ON b.id = a.id + 1000;
	CHECKPOINT;
	SELECT pg_switch_wal()});
my $began = time;
run('REINDEX INDEX ix');
is(info('learned_queries, search_list_source'), '0|default', 'REINDEX discards what was stored');
run("SELECT ask('SELECT v FROM secrets WHERE id <= 900')");
like(run('SELECT maintain()'), qr/train recode stitch calibrate/, 'and it learns again');
run('CHECKPOINT');

# For each of a query's vectors, those of the files that hold it in any precision.
sub files_with
{
	my ($query, @files) = @_;
	my $vectors = run($query);

	IPC::Run::run([ qw(/usr/bin/python3 -B test/lib/find_vectors.py), run('SELECT avg(v) FROM t'), @files ],
		\$vectors, \my $found)
	  or die 'the search of the files failed';
	return $found =~ /(.*)\n/g;
}

my ($learned_file, $built_file) = map { $node->data_dir . '/' . run("SELECT pg_relation_filepath('$_')") } qw(ix built);
my @written;

find(sub { push @written, $File::Find::name if -f && (stat $_)[9] >= $began }, $node->data_dir);
my ($row, @secrets) =
  files_with('(SELECT v FROM t LIMIT 1) UNION ALL (SELECT v FROM secrets WHERE id <= 900 AND id % 112 = 0)', @written);
like($row, qr/\Q$learned_file\E\b/, "a search of the files finds a row's rounded vector in the index");
like($row, qr/pg_wal/, 'and in the WAL');
ok(grep({ $_ } files_with('SELECT v FROM sample LIMIT 12', $built_file)), "it finds a sample's queries");
is_deeply(\@secrets, [ ('') x 8 ], 'but no learned query');

my $state = 'learned_queries, search_list_size';
my $before = info($state);
my $answer = "SELECT ooddiskann_recall('ix', 'unseen_texts')";
my $recall = run($answer);
$node->stop('immediate');
$node->start;
is(info($state) . run($answer), $before . $recall, 'what it learned survives a crash');
is(info('measured_recall'), '', 'which only an audit can vouch for');
my $standby = start_standby($node);
is($standby->safe_psql('postgres', "SELECT $state FROM ooddiskann_info('ix'); $answer"),
	"$before\n$recall", 'and reaches a standby');

run('ALTER INDEX ix SET (learn = off); REINDEX INDEX ix');
ask_texts(1, 600);
is(run('SELECT maintain()'), '', 'learn = off keeps it as built');

done_testing();
