# After VACUUM, the index's file holds no deleted row's vector in any form.
use strict;
use warnings FATAL => 'all';
use List::Util qw(max sum);
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use PsqlSession;
use Servers;

my $node = search_server('main', 'fsync = off');
my $dims = 32;

sub sql { return $node->safe_psql('postgres', shift) }

sub index_bytes
{
	return slurp_file($node->data_dir . '/' . sql("CHECKPOINT; SELECT pg_relation_filepath('ix')"));
}

# The best correlation of a vector with any stretch of the file, read as floats or as 16-bit integers.
# Correlation ignores a node's scale, and most of the centre that was taken off.
sub trace
{
	my ($vector) = @_;
	my @wanted = $vector =~ /[^][,]+/g;
	my $mean = sum(@wanted) / $dims;
	my $bytes = index_bytes();
	my $best = 0;

	$_ -= $mean for @wanted;
	my $square = sum(map { $_ * $_ } @wanted);
	my ($high, $low) = (sort { $wanted[$b] <=> $wanted[$a] } 0 .. $dims - 1)[ 0, -1 ];
	for my $format (qw(f* s*))
	{
		my @values = unpack $format, $bytes;

		for my $start (grep { $values[ $_ + $high ] > 0 && $values[ $_ + $low ] < 0 } 0 .. @values - $dims)
		{
			my ($product, $sum, $own) = (0, 0, 0);

			for my $i (0 .. $dims - 1)
			{
				my $value = $values[ $start + $i ];

				$product += $value * $wanted[$i];
				$sum += $value;
				$own += $value * $value;
			}
			$own -= $sum * $sum / $dims;
			$best = max($best, $product / sqrt($own * $square)) if $own > 0 && $own < 1e60;
		}
	}
	return $best;
}

sub rows { return "INSERT INTO t SELECT id, random_vector($dims) FROM generate_series($_[0], $_[1]) id" }

my $index = 'CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 8)';
my $copies = 'INSERT INTO t SELECT id, v FROM t, generate_series(1, 60)';
my %lives = (
	'the only row' => [ $index, rows(1, 1) ],
	'the first row of an index made empty' => [ $index, rows(1, 100) ],
	'the one row of a build' => [ rows(1, 1), $index, rows(2, 100) ],
	'one of the two rows of a build' => [ rows(1, 2), $index, rows(3, 100) ],
	'most of the rows of a build' => [ rows(1, 1), $copies, rows(2, 40), $index ],
	'most of the first rows' => [ $index, rows(1, 1), $copies, rows(2, 100) ],
	'a later row' => [ rows(2, 100), $index, rows(1, 1) ]);

for my $life (sort keys %lives)
{
	sql(join ';', 'DROP TABLE IF EXISTS t', 'SELECT setseed(0)', "CREATE TABLE t (id int, v vector($dims))",
		@{ $lives{$life} }, "SELECT ooddiskann_maintain('ix')");
	my $vector = sql('SELECT v FROM t WHERE id = 1 LIMIT 1');

	cmp_ok(trace($vector), '>', 0.9, "$life can be read from the file");
	sql("DELETE FROM t WHERE id = 1; VACUUM t; SELECT ooddiskann_verify('ix')");
	cmp_ok(trace($vector), '<', 0.8, 'but not after DELETE and VACUUM');
}

# With one dimension to a byte, a code is nearly the vector.
sql(qq{DROP TABLE t; CREATE TABLE t (id int, v vector($dims));
	CREATE INDEX ix ON t USING ooddiskann (v) WITH (pq_chunks = $dims); @{[ rows(1, 20) ]}});
my $filled = sub { return substr(index_bytes(), 8192 + 24, 4000) =~ tr/\0//c };
cmp_ok($filled->(), '>', 20 * $dims * 0.9, 'the page of codes is filled');
sql('DELETE FROM t; VACUUM t');
cmp_ok($filled->(), '<=', 20 * 5, 'and keeps only the lengths of deleted rows');

# The centre is there for rows that lie far from zero.
sql(qq{DROP TABLE t; CREATE TABLE t (id int, v vector(8)); CREATE INDEX ix ON t USING ooddiskann (v)});
my $reader = PsqlSession->new($node);
sql('INSERT INTO t SELECT id, random_vector(8, 1, 30000) FROM generate_series(1, 20) id');
my $cursor = q{SELECT id FROM t ORDER BY v <-> array_fill(30000, ARRAY[8])::vector};
my $early = sql("$cursor + array_fill(0, ARRAY[8])::vector");
$reader->query("BEGIN; SET enable_sort = off; DECLARE c CURSOR FOR $cursor");
my $first = $reader->query('FETCH c');
sql(q{INSERT INTO t SELECT id, random_vector(8, 1, 30000) FROM generate_series(21, 2000) id;
	SELECT ooddiskann_maintain('ix')});
is("$first\n" . $reader->query('FETCH ALL c; COMMIT'), $early, 'a cursor outlasts the choice of the centre');
is( $reader->query(q{SELECT judge('t', 'v <-> $1', ARRAY(SELECT random_vector(8, 1, 30000) FROM generate_series(1, 20)))}),
	'ok', 'and rows far from zero are found');
is(errors_of($node, "SELECT ooddiskann_verify('ix')"), '', 'in a sound index');
$reader->quit;

done_testing();
