# A TimescaleDB hypertable: its chunks find the sample, and a query costs a search in each.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use Servers;

skip_all_without('timescaledb');

my $node = search_server(
	'main', q{
	shared_preload_libraries = timescaledb
	timescaledb.max_background_workers = 0
	timescaledb.telemetry_level = off});

sub run { return $node->safe_psql('postgres', $_[0]) }

# Each chunk holds 2,400 rows, but for the first and the last.
run(q{
	CREATE EXTENSION timescaledb;
	CREATE ROLE owner;
	CREATE ROLE stranger;
	GRANT CREATE ON SCHEMA public TO owner, stranger;
	SET ROLE owner;
	SELECT setseed(0);
	CREATE TABLE sample AS SELECT random_vector(16) AS v FROM generate_series(1, 300);
	CREATE TABLE queries AS SELECT random_vector(16) AS v FROM generate_series(1, 20);
	CREATE TABLE t (id int, at timestamptz NOT NULL, v vector(16));
	SELECT create_hypertable('t', by_range('at', interval '10 days'));
	INSERT INTO t SELECT id, now() - id * interval '6 minutes', random_vector(16) FROM generate_series(1, 7200) id;
	CREATE INDEX ON t USING ooddiskann (v) WITH (query_sample = sample, build_list_size = 32);
	ANALYZE t});

my $samples = q{
	SELECT string_agg(DISTINCT sample_rows::text, ' ' ORDER BY sample_rows::text)
	FROM (SELECT c.oid FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = relam
		WHERE indrelid IN (SELECT show_chunks('t')) AND amname = 'ooddiskann' OFFSET 0) ours, ooddiskann_info(oid)};

sub add_chunk
{
	return errors_of($node, "SET ROLE owner; INSERT INTO t VALUES (0, now() - interval '$_[0] years', random_vector(16))");
}

is(run($samples), 300, "each chunk finds the sample in the hypertable's schema");
is(add_chunk(1) . run($samples), 300, 'so does one that an INSERT makes');
is(run("REINDEX TABLE t; $samples"), 300, 'and a rebuild');

run(q{
	DROP TABLE sample;
	SET ROLE stranger;
	CREATE FUNCTION trap() RETURNS vector LANGUAGE plpgsql AS $$ BEGIN RAISE 'a stranger''s code ran'; END $$;
	CREATE VIEW sample AS SELECT trap()::vector(16) AS v;
	GRANT SELECT ON sample TO PUBLIC});
my $messages = add_chunk(2);
like($messages, qr/WARNING: .*without its query sample/, "a new chunk does without a stranger's view");
unlike($messages, qr/ERROR|code ran/, 'which neither runs nor fails the INSERT');

for my $filter ('', "WHERE at > now() - interval '15 days'", "WHERE at < now() - interval '12 days' AND id % 2 = 0")
{
	my $source = "t $filter";
	my $query = "SELECT id FROM $source ORDER BY v <-> (SELECT v FROM queries LIMIT 1) LIMIT 10";
	my ($filled, $ordered, $recall) =
	  split /\|/, run("SELECT * FROM compare(\$\$$source\$\$, 'v <-> \$1', ARRAY(TABLE queries))");
	my $plan = run("EXPLAIN (ANALYZE, BUFFERS off) $query");
	my $nodes = run("$query \\g /dev/null\n SELECT nodes_expanded FROM ooddiskann_last_scan()");

	is("$filled $ordered", 't t', "$source: ten rows, in order");
	cmp_ok($recall, '>=', 0.9, 'with good recall');
	like($plan, qr/_v_idx/, 'from the index');
	cmp_ok($nodes, '<', 800, 'of which the last search reads a part');
}

done_testing();
