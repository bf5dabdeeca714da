# Scans remember dead rows, and VACUUM removes them even if it bypasses indexes.
use strict;
use warnings FATAL => 'all';
use Test::More;

use ExactSearch;
use PsqlSession;
use Servers;

my $node = search_server('main', "fsync = off", allows_streaming => 1);

sub sql { return $node->safe_psql('postgres', shift) }

# The padding makes the rows that we change a small share of the table's pages.
sql(q{
	SELECT setseed(0);
	CREATE TABLE t (id int PRIMARY KEY, views int, v vector(8), padding char(1500));
	ALTER TABLE t ALTER padding SET STORAGE PLAIN;
	CREATE INDEX ON t (views);
	CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 16, build_list_size = 32, learn = off);
	INSERT INTO t SELECT id, 0, random_vector(8), CASE WHEN id > 10 THEN '' END FROM generate_series(1, 6000) id;
	SELECT ooddiskann_maintain('ix');
	VACUUM ANALYZE t});

sub search
{
	my ($id, $filter) = @_;
	my $query = sql("SELECT v FROM t WHERE id = $id");

	return "SELECT id FROM t WHERE @{[ $filter // 'true' ]} ORDER BY v <-> '$query' LIMIT 10";
}

# Of the third run.
sub buffers
{
	my ($search) = @_;
	my $plan = sql("$search; $search; EXPLAIN (ANALYZE, BUFFERS) $search");

	$plan =~ /Order By/ or die "no index in $plan";
	$plan =~ /Buffers: shared hit=(\d+)(?: read=(\d+))?/;
	return $1 + ($2 // 0);
}

sub update
{
	my ($id, $times, $change) = @_;

	sql("DO 'BEGIN FOR i IN 1..$times LOOP UPDATE t SET $change WHERE id = $id; COMMIT; END LOOP; END'");
	return;
}

sub entries { return sql("SELECT rows FROM ooddiskann_info('ix')") }

my %searches = (plain => search(1), filtered => search(2, 'id % 3 <> 0'));
for my $kind (sort keys %searches)
{
	my $search = $searches{$kind};
	my ($before, $answer) = (buffers($search), sql($search));

	update($kind eq 'plain' ? 1 : 2, 600, 'views = views + 1');
	sql("SELECT ooddiskann_maintain('ix')");
	cmp_ok(buffers($search), '<', $before + 60, "a $kind search passes over dead versions of a row");
	is(sql($search), $answer, 'and has the same answer');
}

my $before = buffers($searches{plain});
$node->stop('immediate');
$node->start;

# The crash may have undone the latest linking, which the worker would redo meanwhile.
sql("SELECT ooddiskann_maintain('ix')");
cmp_ok(buffers($searches{plain}), '<', $before + 60, 'as it does after a crash');
is(errors_of($node, "SELECT ooddiskann_verify('ix')"), '', 'and the index is sound');

my $search = search(3);
sql(q{BEGIN; INSERT INTO t SELECT -i, 0, v + random_vector(8, 0.001), '' FROM t, generate_series(1, 100) i
	WHERE id = 3; ROLLBACK});
for my $state ('new', 'linked')
{
	my $session = PsqlSession->new($node);
	my $count = "SELECT pg_stat_get_xact_blocks_fetched('t'::regclass)";

	$session->query("BEGIN; $search");
	my $fetched = -$session->query($count);
	$session->query($search);
	cmp_ok($fetched + $session->query($count), '<', 40, "aborted inserts are not fetched again when $state");
	$session->quit;
	sql("SELECT ooddiskann_maintain('ix')");
}

# A standby's snapshot may see what is dead on the primary.
sql(q{CREATE TABLE few AS SELECT id, ARRAY[id, 0]::vector(2) AS v FROM generate_series(1, 20) id;
	CREATE INDEX ON few USING ooddiskann (v)});
my $standby = start_standby($node);
my $reader = PsqlSession->new($standby);
$search = q{SELECT by_index('SELECT id FROM few ORDER BY v <-> $1 LIMIT 2', '[0,0]')};
my $answer = $reader->query("BEGIN ISOLATION LEVEL REPEATABLE READ; $search");
sql('DELETE FROM few WHERE id = 1');
isnt(sql($search), $answer, 'the primary has lost a row');
sql('INSERT INTO few VALUES (21, NULL)');
$node->wait_for_catchup($standby);
is($reader->query($search), $answer, 'which an older snapshot on the standby still finds');
$reader->quit;
$standby->stop;

sql('VACUUM (INDEX_CLEANUP on) t');
$search = search(5);
$before = buffers($search);
update(5, 600, "v = v + random_vector(8, 0.001)");
sql("SELECT ooddiskann_maintain('ix')");
like(errors_of($node, 'VACUUM (VERBOSE) t'), qr/index scan bypassed/, 'VACUUM bypasses the indexes');
is(entries(), sql('SELECT count(*) FROM t'), 'but ours loses its dead rows');
cmp_ok(buffers($search), '<', 2 * $before, 'so versions with other vectors cost nothing either');
is(errors_of($node, "SELECT ooddiskann_verify('ix')"), '', 'and the index is sound');

done_testing();
