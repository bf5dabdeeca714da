# The manual's recipe for Citus, with a coordinator and two workers.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use CitusCluster;
use JSON::PP;
use List::Util qw(all sum);
use LiveTable;
use Manual;
use PsqlSession;
use Upkeep;

my ($coordinator, @workers) = citus_cluster(q{
	autovacuum_vacuum_cost_delay = 0
	autovacuum_vacuum_cost_limit = 1});
my ($setup, $with_setting, $inspection) = code_blocks('docs/scaling-out.md', 'sql', 'Shards with Citus');

$coordinator->safe_psql('postgres', join '', 'SELECT setseed(0);', code_blocks('README.md', 'sql'));
my $session = PsqlSession->new($coordinator);
$session->query('SELECT setseed(1)');
$session->query($setup);

# The same rows without our index give exact answers, and Citus's own plans.
$session->query(q{
	CREATE TABLE unindexed (LIKE all_images);
	SELECT create_distributed_table('unindexed', 'id', colocate_with => 'all_images');
	INSERT INTO unindexed SELECT * FROM all_images;
	CREATE INDEX ON all_images (topic);
	CREATE TABLE topics AS SELECT topic, topic % 2 = 0 AS public FROM generate_series(0, 99) topic;
	ALTER TABLE topics ADD PRIMARY KEY (topic);
	SELECT create_reference_table('topics');
	ANALYZE all_images, unindexed, topics});

# New ones each time, distributed as the README's.
sub draw_queries
{
	my ($count) = @_;

	return map { '[' . join(',', map { sprintf '%.4f', 1 + rand } 1 .. 64) . ']' } 1 .. $count;
}
srand 1;
my @queries = draw_queries(20);

# In a form of query, the first %s is the table and the second the distance.
my $plain = '%s ORDER BY %s';

sub search
{
	my ($form, $table, $query) = @_;

	return sprintf "SELECT id FROM $form LIMIT 10", "$table i", "(embedding <-> '$query')";
}

sub recall
{
	my ($form) = @_;
	my $hits = 0;

	for my $query (@queries)
	{
		my %exact = map { $_ => 1 } split /\n/, $session->query(search($form, 'unindexed', $query));

		$hits += grep { delete $exact{$_} } split /\n/, $session->query(search($form, 'all_images', $query));
	}
	return $hits / (10 * @queries);
}

# The coordinator's part of a plan, and then each shard's.
sub plans
{
	my ($through, $form, $table) = @_;

	$through->query('SET citus.explain_all_tasks = on');
	return split /^ *->  Task\n/m, $through->query('EXPLAIN (COSTS OFF) ' . search($form, $table, $queries[0]));
}

sub check_search
{
	my ($what, $form) = @_;
	my (undef, @shards) = plans($session, $form, 'all_images');
	my $node = $form eq $plain ? 'Index Scan using' : 'ooddiskann top-N';

	is(scalar(grep { /\Q$node\E.*all_images_idx_\d+.*Order By: /s } @shards), 4, "$what: every shard uses its index")
	  or diag @shards;
	cmp_ok(recall($form), '>=', 0.9, "$what: recall");
	return;
}

# What the manual's query says of each shard.
sub inspect
{
	return map { /^\d+\|t\|(.*)/ ? decode_json($1) : die $_ } split /\n/, $session->query($inspection);
}

sub on_shards
{
	my ($call) = @_;

	return $session->query(qq{
		SELECT string_agg(DISTINCT success || ' ' || result, ', ') FROM run_command_on_shards('all_images',
			\$\$SELECT $call(replace(%L, 'all_images', 'all_images_idx'))\$\$)});
}

# Asks new queries, and then goes on with an old one until each shard passes a
# test and has nothing due.
sub ask_until
{
	my ($what, $count, $test) = @_;

	$session->query(join ';', map { search($plain, 'all_images', $_) } draw_queries($count));
	wait_until(
		$what,
		sub {
			$session->query(search($plain, 'all_images', $queries[0]));
			return all { $test->($_) && !defined $_->{maintenance_due} } inspect();
		});
	return;
}

sub add_images
{
	my ($first, $last) = @_;

	$session->query(qq{
		INSERT INTO all_images SELECT i, i % 100, array_agg(random())::vector(64)
			FROM generate_series($first, $last) i, generate_series(1, 64) GROUP BY i;
		INSERT INTO unindexed SELECT * FROM all_images WHERE id >= $first});
	return;
}

my %forms = (
	'no filter' => $plain,
	'a broad filter' => '%s WHERE topic < 50 ORDER BY %s',
	'a narrow filter' => '%s WHERE topic = 7 ORDER BY %s',
	'a join' => '%s JOIN topics USING (topic) WHERE public ORDER BY %s',
	'a tie-breaker' => '%s ORDER BY %s, id',
	'a similarity' => '%s ORDER BY 1 - %s DESC');

check_search($_, $forms{$_}) for sort keys %forms;

# Only the first of these sessions has loaded our planner hooks.
my $unhooked = PsqlSession->new($coordinator);
$session->query(q{LOAD 'ooddiskann'});
is( (plans($session, $forms{$_}, 'all_images'))[0],
	(plans($unhooked, $forms{$_}, 'unindexed'))[0],
	"$_: the coordinator's plan is undisturbed") for sort keys %forms;
$unhooked->quit;

my @shards = inspect();
is(scalar(@shards), 4, 'one query inspects every shard');
is(sum(map { $_->{rows} } @shards), $session->query('SELECT count(*) FROM images'), 'and accounts for every row');

$with_setting =~ s/^SELECT id/SELECT current_setting('ooddiskann.search_list_size')/m or die;
is($session->query($with_setting), join("\n", (200) x 10), 'SET LOCAL reaches the shards');

$session->query('ALTER INDEX all_images_idx SET (search_list_size = 123)');
is_deeply([ map { $_->{search_list_size} } inspect() ], [ (123) x 4 ], 'so does ALTER INDEX');
$session->query('ALTER INDEX all_images_idx RESET (search_list_size)');

$session->query("DELETE FROM $_ WHERE id % 10 = 0") for qw(all_images unindexed);
my $remaining = $session->query('SELECT count(*) FROM all_images');
$session->query('VACUUM all_images');
is(sum(map { $_->{rows} } inspect()), $remaining, 'and VACUUM');

$session->query('REINDEX INDEX CONCURRENTLY all_images_idx');
check_search('after REINDEX CONCURRENTLY', $plain);

is_deeply([ map { @$_{qw(learned_queries maintained_at)} } inspect() ], [ (0, undef) x 4 ],
	'a new shard has learned nothing');

my @on_workers = map { PsqlSession->new($_) } @workers;
my $has_learned = sub { $_[0]{learned_queries} >= 250 && defined $_[0]{maintained_at} };
ask_until('every shard has learned', 300, $has_learned);
is(on_shards('search_list_source FROM ooddiskann_info'), 'true calibration', 'each shard calibrates itself');
check_search('after learning', $plain);

my $before = $session->query('SELECT now()');
add_images(5001, 7000);
ask_until('every shard has followed its rows',
	0, sub { $session->query("SELECT timestamptz '$_[0]{maintained_at}' > '$before'") eq 't' });
check_search("after growth, $_", $forms{$_}) for 'no filter', 'a narrow filter';

# Move the very shard that is being maintained, and drop its old copy.
reconfigure($workers[0], $on_workers[0], $CRAWL);
add_images(7001, 10000);
my $pid = wait_for_pass($on_workers[0], 'all_images_idx_\d+');
my ($busy) = $on_workers[0]->query("SELECT query FROM $WORKER AND pid = $pid") =~ /_(\d+)$/ or die;
my ($from, $to) = map { $_->port } @workers;
$session->query(qq{
	ALTER TABLE unindexed REPLICA IDENTITY FULL;
	SELECT citus_move_shard_placement(shardid, nodename, $from, nodename, $to, 'force_logical')
	FROM citus_shards WHERE shardid = $busy;
	SET client_min_messages = error;
	CALL citus_cleanup_orphaned_resources();
	RESET client_min_messages;
	ANALYZE all_images});
is($session->query("SELECT nodeport FROM citus_shards WHERE shardid = $busy"), $to, 'a shard moves during its pass');
is($on_workers[0]->query("SELECT to_regclass('all_images_$busy') IS NULL"), 't', 'and its old copy is dropped');
like(slurp_file($workers[0]->logfile), qr/maintenance of index "all_images_idx_$busy" gave way/,
	'since the worker gives way');
is(scalar(grep { !$_->{learned_queries} } inspect()), 1, 'only the moved shard has to learn again');
check_search('after the move', $plain);

reconfigure($workers[0], $on_workers[0], 'autovacuum_vacuum_cost_delay = 0');
$_->quit for @on_workers;
ask_until('the moved shard has learned again', 300, $has_learned);
check_search('after learning again', $plain);
is(on_shards('ooddiskann_verify'), 'true ', 'every shard is sound');

$workers[0]->stop;
$session->start(search($plain, 'all_images', $queries[0]));
my ($rows, $messages) = $session->finish;
like($messages, qr/ERROR:  .*connection/, 'a stopped worker is an error');
is($rows, '', 'with no partial answer');
$session->quit;

done_testing();
