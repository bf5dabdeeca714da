# Whatever rows arrive, and with no maintenance, an index at default settings
# answers about as well as it would after REINDEX.
#
# OODDISKANN_SEED picks other lives.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use CrossModal 'python_output';
use ExactSearch;

my $seed = $ENV{OODDISKANN_SEED} // 1;

# Without the worker: answers must be good before any maintenance.
my $node = search_server('main', 'ooddiskann.auto_maintain = off');

# One of each kind that the benchmark has.
my $lives = python_output('-c', 'from oodbench.lives import LIVES; print(len(LIVES))');

sub run { return $node->safe_psql('postgres', $_[0]) }

# compare() refuses a plan without the index.
sub recall
{
	my ($operator) = @_;

	return "SELECT recall FROM compare('t', 'embedding $operator \$1',
		ARRAY(SELECT embedding FROM queries))";
}

for my $number (0 .. $lives - 1)
{
	my @steps = split /^-- ask\n/m, python_output('test/lib/random_life.py', $seed, $number);
	my ($operator, $life) = $steps[0] =~ /^-- (\S+) (.*)/;

	for my $step (1 .. @steps)
	{
		my $name = "seed $seed, $operator, $life, step $step";

		run($steps[ $step - 1 ]);
		my ($grown, $rebuilt) = split /\n/,
		  run(join ';', recall($operator), 'BEGIN', 'REINDEX INDEX ix', recall($operator), 'ROLLBACK');
		ok($grown >= 0.93 && $grown >= $rebuilt - 0.03, "$name: recall $grown, rebuilt $rebuilt");
		is($node->psql('postgres', "SELECT ooddiskann_verify('ix')"), 0, 'the index is sound');
	}
	is( run(qq{SELECT uses_index('SELECT id FROM t ORDER BY embedding $operator \$1 LIMIT 10', embedding)
			FROM queries WHERE id = 0}),
		't', 'the planner chooses the index by itself');
}

done_testing();
