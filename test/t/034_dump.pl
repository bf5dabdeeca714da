# pg_dump and pg_restore, at default settings.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = live_server('main');
my $dump = $node->basedir . '/dump';
my $table = '"Odd ""Schema"""."my.Table; --"';
my $index = '"Odd ""Schema"""."Größe ix"';
my $extensions = q{
	CREATE SCHEMA vectors;
	CREATE SCHEMA ours;
	CREATE EXTENSION vector SCHEMA vectors;
	CREATE EXTENSION ooddiskann SCHEMA ours;
	CREATE SCHEMA "Odd ""Schema""";};

$node->safe_psql('postgres', 'CREATE DATABASE source');
$node->safe_psql(
	'source', qq{
	$extensions
	SELECT setseed(0);
	CREATE TABLE $table AS SELECT id,
		ARRAY[random(), random(), random(), random()]::vectors.vector(4) AS "the Vector"
		FROM generate_series(1, 1100) id;
	CREATE TABLE "Odd ""Schema"""."It's a.Sample" AS SELECT
		ARRAY[1 + random(), random(), 2, random()]::vectors.vector(4) AS "a Query"
		FROM generate_series(1, 100);
	CREATE INDEX "Größe ix" ON $table USING ooddiskann ("the Vector" ours.vector_cosine_ops)
		WITH (query_sample = '"It''s a.Sample"', query_sample_column = 'a Query',
			max_neighbors = 12, build_list_size = 24, storage = int8, search_list_size = 33)});

my $definition = "SELECT pg_get_indexdef(indexrelid), indisvalid
	FROM pg_index WHERE indexrelid = '$index'::regclass";
my $expected = $node->safe_psql('source', $definition);
my $copies = 0;

sub restores
{
	my ($name, %case) = @_;
	my $database = 'copy' . ++$copies;
	my $offset = -s $node->logfile;

	$node->safe_psql('postgres', "CREATE DATABASE $database");
	$node->safe_psql($database, $case{prepare}) if $case{prepare};
	system_or_bail('pg_dump', '--no-sync', '-Fc', '-f', $dump, @{ $case{dump} // [] },
		$node->connstr('source'));
	command_ok(
		[ 'pg_restore', '--exit-on-error', @{ $case{restore} // [] },
			'-d', $node->connstr($database), $dump ],
		"$name: the restore succeeds");
	like(join("\n", slurp_file($node->logfile, $offset) =~ /(?:ERROR|WARNING):.*/g),
		$case{messages} // qr/^$/, "$name: with the right messages in the log");
	is($node->safe_psql($database, $definition), $expected, "$name: the index keeps its options");

	my $query = qq{SELECT id FROM $table
		ORDER BY "the Vector" OPERATOR(vectors.<=>) '[1,2,3,4]'};
	like(
		$node->safe_psql(
			$database, qq{
			SET enable_seqscan = off;
			SET ooddiskann.scan_order = relaxed;
			EXPLAIN $query;
			SELECT ours.ooddiskann_verify('$index');
			SELECT (SELECT count(DISTINCT id) FROM ($query) found), sample_rows
			FROM ours.ooddiskann_info('$index')}),
		qr/Index Scan using "Gr.*\n$case{rows}\|$case{sample}$/s,
		"$name: and has its rows");
	return;
}

my $no_sample = qr/WARNING:.*It's a\.Sample/;

restores('whole', rows => 1100, sample => 100);

# The index may be built before the sample is loaded.
restores('in parallel', restore => ['-j2'], rows => 1100, sample => '(0|100)');
restores('schema only', dump => ['--schema-only'], rows => 0, sample => 0);
restores('one table', dump => [ '-t', $table ], prepare => $extensions,
	rows => 1100, sample => 0, messages => $no_sample);

$node->safe_psql('source', q{DROP TABLE "Odd ""Schema"""."It's a.Sample"});
restores('sample dropped', rows => 1100, sample => 0, messages => $no_sample);

done_testing();
