# Seeded random queries with filters, joins and policies give the rows that the
# plan without the index gives, but for swapping a few for farther ones.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use Servers;

my $queries = $ENV{OODDISKANN_RANDOM_QUERIES} // 60;
my $primary = search_server('main', "wal_level = replica\nmax_wal_senders = 4");
my $seed = 0;
my %strategies;

sub try_queries
{
	my ($node, $name, $setup, $least_recall, $lock) = @_;
	my ($recall, $used, $fault) = split /\|/,
	  $node->safe_psql(
		'postgres',
		sprintf('%s; SELECT recall, strategies, fault FROM try_random_queries(%d, %f, %s)',
			$setup, $queries, ++$seed / 100, $lock // 'true')),
	  3;

	is($fault, '', "$name: as many rows, and in order");
	cmp_ok($recall, '>=', $least_recall, "$name: recall") if $least_recall;
	note "$name: recall $recall by $used";
	$strategies{$_} = 1 for split /;/, $used;
}

$primary->safe_psql('postgres', slurp_file('test/lib/random_queries.sql'));

try_queries($primary, 'defaults', '', 0.97);
try_queries($primary, 'least effort', 'SET ooddiskann.search_list_size = 1');
try_queries($primary, 'policies with a subquery', 'SET ROLE member', 0.97);
try_queries($primary, 'a policy with EXISTS', 'SET ROLE guest', 0.97);
try_queries($primary, 'least memory', "SET work_mem = '64kB'; SET ooddiskann.cache_size = 0", 0.97);

my $standby = start_standby($primary);

try_queries($standby, 'a standby', '', 0.97, 'false');

# Dead rows, HOT chains, new rows, and heap slots that other rows take over.
for my $table (qw(docs parts wide))
{
	$primary->safe_psql(
		'postgres', qq{
		UPDATE $table SET hits = 1 WHERE id % 5 = 0;
		DELETE FROM $table WHERE id % 11 = 0;
		VACUUM (INDEX_CLEANUP on) $table;
		UPDATE $table SET hits = 2 WHERE id % 7 = 0;
		UPDATE $table t SET v = o.v + o.v FROM $table o WHERE t.id % 41 = 0 AND o.id = t.id - 100;
		DELETE FROM $table WHERE topic = 3 AND id % 20 > 0});
}
$primary->wait_for_catchup($standby);
try_queries($primary, 'after changes', 'SET default_transaction_isolation = serializable', 0.97);
try_queries($primary, 'after changes, at low effort', 'SET ooddiskann.search_list_size = 5');
try_queries($standby, 'after changes, on a standby', '', 0.97, 'false');

ok($strategies{$_}, "some query ran by: $_")
  for 'graph', 'bitmap', 'table', 'graph, table', 'search', 'join';

done_testing();
