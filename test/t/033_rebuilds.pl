# The commands that rebuild or move an index, some beside a writer.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Test::More;

my $node = live_server('main', 'allow_in_place_tablespaces = on');
my $main = PsqlSession->new($node);
my $writer = PsqlSession->new($node);

$main->query(q{
	SELECT create_table('t'); SELECT add_rows('t', 1, 1500);
	INSERT INTO t (id, v) SELECT -i, CASE WHEN i > 20 THEN point_at(i % 3 + 1) END
		FROM generate_series(1, 60) i;
	CREATE INDEX by_id ON t (id);
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	CREATE TABLE stop ();
	CREATE SEQUENCE ids START 2000;
	CREATE PROCEDURE churn() LANGUAGE plpgsql AS $$
	DECLARE
		n int;
	BEGIN
		WHILE NOT EXISTS (TABLE stop) LOOP
			n := nextval('ids');
			INSERT INTO t (id, v) VALUES (n, point_at(n)), (n, point_at(1)), (n, NULL);
			UPDATE t SET id = id + 1000000 WHERE id = n - 1999;
			DELETE FROM t WHERE id = n - 5;
			PERFORM id FROM t ORDER BY v <-> point_at(n) LIMIT 10;
			PERFORM pg_sleep(0.01);
			COMMIT;
		END LOOP;
	END $$});

sub is_sound_after
{
	my ($command) = @_;
	my ($name) = split /\n/, $command;

	$main->query($command);
	is( $main->query(q{
			SELECT sound_rows('t') = (SELECT count(*) FROM t), indisvalid, sample_rows
			FROM pg_index, ooddiskann_info(indexrelid) WHERE indexrelid = 'ix'::regclass}),
		't|t|300', "every row is reachable once after $name");
	return;
}

$writer->start('CALL churn()');
wait_until('the writer deletes as many rows as it adds',
	sub { $main->query('SELECT last_value > 2005 FROM ids') eq 't' });
is_sound_after($_)
  for "CREATE INDEX CONCURRENTLY ix ON t USING ooddiskann (v)
	WITH (query_sample = sample, max_neighbors = 16, build_list_size = 32)",
  'REINDEX INDEX CONCURRENTLY ix', 'REINDEX TABLE CONCURRENTLY t';
$main->query('INSERT INTO stop DEFAULT VALUES');
is(($writer->finish)[1], '', 'the writer met no error');
$writer->quit;

$main->query("CREATE TABLESPACE elsewhere LOCATION ''");
is_sound_after($_)
  for 'VACUUM FULL t', 'CLUSTER t USING by_id', 'ALTER TABLE t ALTER note TYPE bigint',
  'ALTER TABLE t SET UNLOGGED', 'ALTER INDEX ix SET TABLESPACE elsewhere';
like($main->attempt('CLUSTER t USING ix'),
	qr/access method does not support clustering/, 'the index has no order to cluster by');

# Rows that are dead have lost their out-of-line vectors.
$main->query(q{
	CREATE TABLE wide (id int, v vector(1024));
	ALTER TABLE wide ALTER v SET STORAGE external;
	INSERT INTO wide SELECT id, ARRAY(SELECT noise(id, i) FROM generate_series(1, 1024) i)
		FROM generate_series(1, 100) id;
	SELECT create_index('wx', 'wide');
	DELETE FROM wide WHERE id % 2 = 0});
my $toast = $main->query("SELECT reltoastrelid::regclass FROM pg_class WHERE relname = 'wide'");
my $size = $main->query("SELECT pg_relation_size('$toast')");
$main->query("VACUUM $toast");
cmp_ok($size, '>', 400_000, 'the vectors are out of line');
my $reachable = "SELECT reachable('wide', v) FROM wide WHERE id = 1";
is($main->query($reachable), 50, 'a scan passes over rows whose TOAST is gone');
is($main->query("REINDEX INDEX wx; $reachable"), 50, 'and so does REINDEX');

$main->quit;
done_testing();
