# The manual's recipe for postgres_fdw, with a coordinator and three shards on loopback.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use LiveTable 'wait_until';
use Manual;
use PsqlSession;
use Servers;

my %nodes = map { $_ => start_server($_, "listen_addresses = '127.0.0.1'") }
  qw(coordinator shard0 shard1 shard2);
my $coordinator = $nodes{coordinator};
my @shards = @nodes{qw(shard0 shard1 shard2)};

$coordinator->safe_psql('postgres', join '', 'SELECT setseed(0);', code_blocks('README.md', 'sql'));
for my $block (code_blocks('docs/scaling-out.md', 'sql', 'Shards with postgres_fdw'))
{
	my ($where) = $block =~ /^-- On (each shard|the coordinator)/ or die "where to run $block";

	$block =~ s/host '(\w+)', port '5432'/"host '127.0.0.1', port '" . $nodes{$1}->port . "'"/ge;
	die "a server that is not ours in $block" if $block =~ /host '(?!127\.0\.0\.1')/;
	$_->safe_psql('postgres', $block) for $where eq 'each shard' ? @shards : $coordinator;
}

my $sample_rows = $coordinator->safe_psql('postgres', 'SELECT count(*) FROM text_queries');
is( $_->safe_psql('postgres', q{SELECT trained, sample_rows FROM ooddiskann_info('images_embedding_idx')}),
	"t|$sample_rows", $_->name . " was built with the coordinator's sample") for @shards;

# A backend reports its counts as it exits.
sub shard_counts
{
	my ($shard) = @_;

	wait_until(
		'the coordinator has disconnected',
		sub {
			!$shard->safe_psql('postgres',
				q{SELECT count(*) FROM pg_stat_activity WHERE application_name = 'postgres_fdw'});
		});
	return split /\|/, $shard->safe_psql('postgres',
		q{SELECT idx_scan, idx_tup_fetch, seq_tup_read FROM pg_stat_user_tables WHERE relname = 'images'});
}

# Queries like the sample's, but not among them.
my $count = 40;
my $session = PsqlSession->new($coordinator);
my @queries = split /\n/, $session->query(qq{
	SELECT (a.embedding + b.embedding) * array_fill(0.5, ARRAY[64])::vector
	FROM (SELECT *, row_number() OVER () AS n FROM text_queries) a
	JOIN (SELECT *, row_number() OVER () - $count AS n FROM text_queries) b USING (n)
	WHERE n <= $count});

sub nearest
{
	my ($table, $query, $hindrance) = @_;

	return "SELECT id FROM $table ORDER BY (embedding <-> '$query') " . ($hindrance // '') . ' LIMIT 10';
}

like($session->query('EXPLAIN ' . nearest('images', $queries[0])),
	qr/Index Scan/, 'the single server uses its index');

my @before = map { [ shard_counts($_) ] } @shards;
my %hits;
for my $query (@queries)
{
	my %exact = map { $_ => 1 } split /\n/, $session->query(nearest('images', $query, '+ 0'));

	$hits{$_} += grep { $exact{$_} } split /\n/, $session->query(nearest($_, $query))
	  for qw(images all_images);
}
$session->query('SELECT postgres_fdw_disconnect_all()');

my ($single, $merged) = map { $_ / (10 * $count) } @hits{qw(images all_images)};
note "recall is $single on one server and $merged on shards";
cmp_ok($merged, '>=', 0.9, 'the merged top 10 has good recall');
cmp_ok($merged, '>=', $single - 0.02, 'as good as that of one server');

for my $shard (@shards)
{
	my @old = @{ shift @before };
	my ($scans, $sent, $swept) = map { $_ - shift @old } shard_counts($shard);

	is("$scans $swept", "$count 0", $shard->name . ' answered each query from its index');
	cmp_ok($sent, '<=', 11 * $count, 'and sent about ten rows for each');
}

# A shard's last scan is seen through the connection that made it.
$_->safe_psql('postgres', 'CREATE VIEW last_scan AS SELECT nodes_expanded FROM ooddiskann_last_scan()') for @shards;
$session->query(nearest('all_images', $queries[0]));
for my $shard (@shards)
{
	my $name = $shard->name;

	$session->query(
		"CREATE FOREIGN TABLE scan_$name (nodes_expanded bigint) SERVER $name OPTIONS (table_name 'last_scan')");
	my $nodes = $session->query("TABLE scan_$name");
	my $rows = $shard->safe_psql('postgres', 'SELECT count(*) FROM images');

	ok($nodes > 0 && $nodes < $rows / 4, "$name streamed its answer: $nodes nodes of $rows");
}

my $sql = nearest('all_images', $queries[0]);
my $answer = $session->query($sql);
$shards[1]->stop;

# psql hides the rows that came before an error, but a cursor would show one.
$session->start("BEGIN; DECLARE answer CURSOR FOR $sql; FETCH 1 FROM answer; ROLLBACK");
my ($rows, $messages) = $session->finish;
like($messages, qr/ERROR:  could not connect to server "shard1"/, 'a stopped shard is an error');
is($rows, '', 'before the first row of the answer');
$session->quit;
$shards[1]->start;
is($coordinator->safe_psql('postgres', $sql), $answer, 'the answer is back when the shard is');

done_testing();
