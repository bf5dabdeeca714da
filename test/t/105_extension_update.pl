# Updating the extension from each earlier version gives what a new installation has.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Servers;
use Test::More;

my $node = live_server('main');

my $objects = q{
	SELECT pg_describe_object(classid, objid, 0) AS name,
		obj_description(objid, classid::regclass::text),
		(SELECT pg_get_functiondef(oid) || coalesce(proacl::text, '') FROM pg_proc
			WHERE tableoid = classid AND oid = objid),
		(SELECT pg_get_viewdef(oid) || relacl::text FROM pg_class WHERE tableoid = classid AND oid = objid),
		ARRAY(SELECT (amopstrategy, amopopr::regoperator) FROM pg_amop
			WHERE classid = 'pg_opfamily'::regclass AND amopfamily = objid)
	FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
	WHERE refclassid = 'pg_extension'::regclass AND deptype = 'e' AND extname = 'ooddiskann'
	ORDER BY name};
my $expected = $node->safe_psql('postgres', $objects);
like($expected, qr/view ooddiskann_stat_indexes/, 'a new installation has the views');
unlike($expected, qr/_1_0/, 'and nothing for version 1.0');

my $default = $node->safe_psql('postgres',
	"SELECT default_version FROM pg_available_extensions WHERE name = 'ooddiskann'");
ok(-f "sql/ooddiskann--$default.sql", 'it runs one script');

for my $version ('1.0', '1.1')
{
	$node->safe_psql('postgres', "CREATE DATABASE $_") for 'old', 'restored';
	$node->safe_psql(
		'old', qq{
		CREATE EXTENSION ooddiskann VERSION '$version' CASCADE;
		CREATE TABLE t AS SELECT id, ARRAY[id, id % 7]::vector(2) AS v FROM generate_series(1, 100) id;
		CREATE INDEX ix ON t USING ooddiskann (v);
		CREATE VIEW health AS SELECT rows FROM ooddiskann_info('ix')});
	is( $node->safe_psql('old', "SET enable_seqscan = off; SELECT id FROM t ORDER BY v <-> '[7,0]' LIMIT 1"),
		7, "the library searches under version $version");

	if ($version eq '1.0')
	{
		like(errors_of($node, 'TABLE health', connstr => $node->connstr('old')),
			qr/HINT:  Run ALTER EXTENSION ooddiskann UPDATE/, 'its ooddiskann_info asks for the update');
		like(
			errors_of($node, 'ALTER EXTENSION ooddiskann UPDATE', connstr => $node->connstr('old')),
			qr/ERROR:  objects still use.*DETAIL:  view health.*HINT:  Drop them, update/s,
			'which names a view on that function, and does not drop it');
		$node->safe_psql(
			'old', q{
			BEGIN;
			DROP VIEW health;
			ALTER EXTENSION ooddiskann UPDATE;
			CREATE VIEW health AS SELECT rows FROM ooddiskann_info('ix');
			COMMIT});
	}
	else
	{
		$node->safe_psql('old', 'ALTER EXTENSION ooddiskann UPDATE');
	}
	is($node->safe_psql('old', $objects), $expected, "an update from $version gives the same objects");

	$node->safe_psql('old', 'CREATE SCHEMA moved; ALTER EXTENSION ooddiskann SET SCHEMA moved');
	my $dump = $node->basedir . '/dump';
	$node->command_ok([ 'pg_dump', '-Fc', '-f', $dump, 'old' ], 'the database is dumped');
	$node->command_ok([ 'pg_restore', '--exit-on-error', '-d', 'restored', $dump ], 'and restored');
	is($node->safe_psql($_, 'SELECT rows, indexrelname FROM health, moved.ooddiskann_stat_indexes'),
		'100|ix', "the views work in database $_")
	  for 'old', 'restored';
	$node->safe_psql('postgres', "DROP DATABASE $_") for 'old', 'restored';
}

done_testing();
