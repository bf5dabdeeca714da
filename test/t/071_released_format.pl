# Indexes that a release stored can still be opened, queried, written to and
# vacuumed.
use strict;
use warnings FATAL => 'all';
use Config;
use IO::Uncompress::Gunzip qw(gunzip $GunzipError);
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;

plan skip_all => 'the stored indexes are little-endian' if $Config{byteorder} ne '12345678';

my %operators = (l2 => '<->', ip => '<#>', cosine => '<=>');
my $node = search_server('main');

sub run { return $node->safe_psql('postgres', $_[0]) }

sub check_indexes
{
	my ($when) = @_;

	for my $index (sort keys %operators)
	{
		my $distance = "'v $operators{$index} \$1'";

		is( run(qq{
			SELECT ooddiskann_verify('$index');
			SET ooddiskann.search_list_size = 40;
			SELECT judge('t', $distance, ARRAY(SELECT fixed_vector(-1000 - i) FROM generate_series(1, 30) i)),
				reaches_all('t', $distance, fixed_vector(7));
			SELECT cardinality(by_index('SELECT id FROM t ORDER BY ' || $distance || ' LIMIT 10', fixed_vector(7)));
			SELECT nodes_expanded BETWEEN 40 AND 100 FROM ooddiskann_last_scan()}),
			"\nok|t\n10\nt", "$index answers from its graph $when");
	}
	return;
}

run(slurp_file('test/fixtures/format-1.sql'));
my %files = map { $_ => $node->data_dir . '/' . run("SELECT pg_relation_filepath('$_')") }
  keys %operators;
my $has_checksums = run('SHOW data_checksums') eq 'on';

$node->stop;
system_or_bail('pg_checksums', '--disable', '--no-sync', $node->data_dir) if $has_checksums;
for my $index (keys %operators)
{
	gunzip("test/fixtures/format-1-$index.gz" => $files{$index}) or die $GunzipError;
}
$node->start;

is(run("SELECT format_version, rows, trained, calibration_queries FROM ooddiskann_info('l2')"),
	'1|1056|t|60', 'the metapage is understood');
check_indexes('as stored');
run('INSERT INTO t SELECT i, fixed_vector(i) FROM generate_series(1000, 1400) i');
check_indexes('after inserts');
run('DELETE FROM t WHERE id % 3 = 0; VACUUM t');
check_indexes('after VACUUM');

done_testing();
