# Any number of indexes get a cache and keep their queries, in few segments and
# within cache_size.
use strict;
use warnings FATAL => 'all';
use PrivateMounts;
use LiveTable;
use Test::More;

my $DATABASES = 10;
my $TABLES = 21;

# What the list of indexes takes.
my $OTHER_KILOBYTES = 1024;

mount_tmpfs('/dev/shm', '256m');

# Without the worker: learning on each index would take minutes.
my $node = live_server('main', "dynamic_shared_memory_type = posix\nooddiskann.auto_maintain = off");

sub segments { return scalar(() = glob '/dev/shm/*') }

sub kilobytes_used
{
	my $blocks = 0;

	$blocks += (stat)[12] // 0 for glob '/dev/shm/*';
	return $blocks / 2;
}

# Copying a database is the cheapest way to many indexes.
$node->safe_psql(
	'postgres', qq{
	CREATE TABLE t (tenant int, id int, v vector(16)) PARTITION BY LIST (tenant);
	SELECT format('CREATE TABLE t%s PARTITION OF t FOR VALUES IN (%1\$s)', i)
	FROM generate_series(1, $TABLES) i \\gexec
	CREATE TABLE source AS SELECT id, point_at(id) AS v FROM generate_series(1, 1100) id;
	CREATE TABLE q AS SELECT id, query_at(id) AS v FROM generate_series(1, 300) id;
	INSERT INTO t SELECT tenant, id, v FROM generate_series(1, $TABLES) tenant, source;
	CREATE INDEX ix ON t USING ooddiskann (v) WITH (quantizer = pq, max_neighbors = 4, build_list_size = 4);
	CREATE VIEW info AS SELECT i.* FROM pg_partition_tree('ix') p, ooddiskann_info(relid) i WHERE isleaf;
	CREATE FUNCTION ask(first int, last int) RETURNS text LANGUAGE plpgsql
		SET enable_seqscan = off SET ooddiskann.search_list_size = 4 AS \$\$
	DECLARE
		answers text := '';
		answer text;
	BEGIN
		FOR tenant IN 1 .. $TABLES LOOP
			EXECUTE format('SELECT sum(n.id * q.id) FROM q, LATERAL
				(SELECT id FROM t%s t ORDER BY t.v <-> q.v LIMIT 1) n
				WHERE q.id BETWEEN \$1 AND \$2', tenant) INTO answer USING first, last;
			answers := md5(answers || answer);
		END LOOP;
		RETURN answers;
	END \$\$});
my @databases = map { "d$_" } 1 .. $DATABASES;
$node->safe_psql('template1', "CREATE DATABASE $_ TEMPLATE postgres STRATEGY file_copy") for @databases;
my @sessions = map { PsqlSession->new($node, $_) } @databases;

sub everywhere
{
	my ($sql) = @_;
	return map { $_->query($sql) } @sessions;
}

sub total
{
	my $total = 0;

	$total += $_ for everywhere($_[0]);
	return $total;
}

my $answer = $sessions[0]->query('SET ooddiskann.cache_size = 0; SELECT ask(1, 5); RESET ALL');
everywhere('SELECT FROM info');
my ($first_segments, $first_kilobytes) = (segments(), kilobytes_used());
sub taken { return kilobytes_used() - $first_kilobytes }

is_deeply([ everywhere('SELECT ask(1, 5)') ], [ ($answer) x $DATABASES ], 'all indexes answer');
is(total('SELECT count(*) FROM info WHERE cached_bytes > 0'), $DATABASES * $TABLES, 'each has a cache');
my $codes = total('SELECT sum(cached_bytes) / 1024 FROM info');
my $quiet = taken();
cmp_ok($quiet, '<', 1.3 * ($codes + 4 * $DATABASES * $TABLES) + $OTHER_KILOBYTES,
	'and a few queries take a page');

everywhere('SELECT ask(6, 300)');
is(total("SELECT count(*) FROM info WHERE maintenance_due = 'audit'"),
	$DATABASES * $TABLES, 'each has kept enough queries to learn');
cmp_ok(taken(), '>', $quiet, 'in memory that has grown with them');
cmp_ok(segments() - $first_segments, '<', 50, 'they share segments');
is( $sessions[-1]->query(qq{
		SELECT FROM ooddiskann_maintain('t${TABLES}_v_idx') \\g /dev/null
		SELECT learned_queries > 250 FROM ooddiskann_info('t${TABLES}_v_idx')}),
	't', 'the last one learns');

# Too little for all, while all search at once.
my $limit = int($codes / 3);
everywhere("SET ooddiskann.cache_size = $limit");
my @others = @sessions[ 0 .. $DATABASES - 2 ];
$_->start('SELECT DISTINCT ask(1, 5) FROM generate_series(1, 3)') for @others;
is_deeply([ map { join '', $_->finish } @others ], [ ($answer) x @others ],
	'the answers stay when cache_size is lowered');
cmp_ok(taken(), '<=', $limit + $OTHER_KILOBYTES, 'and the memory goes back to the system');

for my $session (@sessions[ 0, 1 ])
{
	wait_until('idle indexes have made way',
		sub { $session->query('SELECT ask(1, 5)'); !$session->query('SELECT count(*) FROM info WHERE cached_bytes = 0') },
		0.1);
	cmp_ok(taken(), '<=', $limit + $OTHER_KILOBYTES, 'busy indexes get caches within it');
}

everywhere('DROP VIEW info; DROP TABLE t');
everywhere('SELECT');
cmp_ok(taken(), '<=', $OTHER_KILOBYTES, 'dropping them frees it all');
cmp_ok(segments() - $first_segments, '<=', 1, 'and their segments');

$_->quit for @sessions;
done_testing();
