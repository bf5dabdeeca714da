# Writers, readers, VACUUM and the worker at once, killed again and again.  The
# oracle is a sequential scan under the same snapshot.  scripts/stress runs the
# long form.
#
# The seed fixes each session's operations and how many precede each kill, but
# not how the sessions interleave.
use strict;
use warnings FATAL => 'all';
use IPC::Run;
use LiveTable;
use PostgreSQL::Test::Utils;
use Servers;
use Test::More;

my $kills = $ENV{OODDISKANN_STRESS_KILLS} // 6;
my $seed = $ENV{OODDISKANN_STRESS_SEED} // 1;

# With so few buffers, pages reach the file and are read directly all the time.
my $node = live_server('main', q{
	shared_buffers = 512kB
	log_min_messages = debug1
	autovacuum_vacuum_cost_delay = 0});
my $main = PsqlSession->new($node);

srand $seed;
$main->query(q{
	SELECT create_table('t');
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 100) i;
	CREATE SEQUENCE steps;

	-- A tenth of the rows are duplicates, and some are NULL.
	CREATE SEQUENCE ids;
	CREATE FUNCTION vector_of(id int) RETURNS vector LANGUAGE sql RETURN CASE
		WHEN id % 50 = 0 THEN NULL
		WHEN id % 10 = 0 THEN point_at(id / 10 % 7)
		ELSE point_at(id) END;
	CREATE PROCEDURE add(count int) LANGUAGE sql AS $$
		INSERT INTO t (id, v) SELECT id, vector_of(id)
		FROM (SELECT nextval('ids')::int AS id FROM generate_series(1, count)) fresh $$;
	CREATE FUNCTION some_rows(count int) RETURNS tid[] LANGUAGE sql AS $$
		SELECT ARRAY(SELECT ctid FROM t WHERE random() < 0.05
			LIMIT count FOR UPDATE SKIP LOCKED) $$;

	CREATE PROCEDURE write() LANGUAGE plpgsql AS $$
	DECLARE
		choice float8 := random();
		rows tid[] := some_rows(12);
	BEGIN
		IF choice < 0.2 THEN
			UPDATE t SET note = coalesce(note, 0) + 1 WHERE ctid = ANY (rows);
		ELSIF choice < 0.3 THEN
			UPDATE t SET v = vector_of(nextval('ids')::int) WHERE ctid = ANY (rows);
		ELSE
			CALL add(12);
			IF choice < 0.4 THEN
				ROLLBACK;
			ELSIF (SELECT count(*) FROM t) > 1500 THEN
				DELETE FROM t WHERE ctid = ANY (rows);
			END IF;
		END IF;
		PERFORM nextval('steps');
	END $$;

	CREATE TABLE direct (reads bigint);
	CREATE FUNCTION check_nearest(q vector) RETURNS void LANGUAGE plpgsql STABLE AS $$
	DECLARE
		ids int[] := nearest('t', q, 30);
		distances float8[] := ARRAY(SELECT v <-> q
			FROM unnest(ids) WITH ORDINALITY found (id, rank) JOIN t USING (id) ORDER BY rank);
	BEGIN
		IF distances <> ARRAY(SELECT unnest(distances) ORDER BY 1) OR
			(SELECT count(DISTINCT id) FROM unnest(ids) id) <> cardinality(ids) OR
			cardinality(ids) <> cardinality(exact('t', q, 30))
		THEN
			RAISE 'wrong answer % at distances %', ids, distances;
		END IF;
	END $$;
	CREATE PROCEDURE read() LANGUAGE plpgsql AS $$
	DECLARE
		q vector := point_at((random() * 20)::int);
	BEGIN
		PERFORM check_nearest(q);
		INSERT INTO direct SELECT direct_reads FROM ooddiskann_last_scan()
		WHERE direct_reads > 0;
		PERFORM reachable('t', q);
	END $$;

	-- Queries of a new kind, enough to learn from.
	CREATE FUNCTION traffic(kind int) RETURNS bigint LANGUAGE sql AS $$
		SELECT count(nearest('t', query_at(kind * 1000 + i) + (SELECT q + q + q FROM point_at(-kind) q)))
		FROM generate_series(1, 600) i $$;

	CREATE INDEX ON t (note);
	SELECT create_index('ix', 't', 'query_sample = sample');
	CALL add(1000)});

# Each session repeats its statements, which psql stops at the first error.
sub start_session
{
	my ($setting, $statement) = @_;
	my $session = { messages => '' };
	my $script = sprintf "SELECT setseed(%f);\n%s;\n%s\n\\watch 0.002\n", rand, $setting,
	  $statement;

	$session->{psql} = IPC::Run::start(
		[ 'psql', '-XAtq', '-v', 'ON_ERROR_STOP=1', '-f', '-', '-d',
			$node->connstr('postgres') . ' application_name=stress' ],
		\$script, '>', '/dev/null', '2>', \$session->{messages});
	$session->{psql}->pump_nb while length $script;
	return $session;
}

my @steady = (
	[ 'SET ooddiskann.io_method = buffered', 'CALL write()' ],
	[ 'SET ooddiskann.io_method = libaio', 'CALL write()' ],
	[ 'SET ooddiskann.io_method = buffered', 'CALL read()' ],
	[ 'SET ooddiskann.io_method = libaio', 'CALL read()' ],
	[ 'SET lock_timeout = 0', 'VACUUM (INDEX_CLEANUP on, TRUNCATE off) t' ]);
my $worker = "FROM pg_stat_activity WHERE backend_type = 'ooddiskann maintenance'";
my $backends = "FROM pg_stat_activity WHERE application_name = 'stress'";

for my $kill (1 .. $kills)
{
	# Nearly all rows go, or a new index is about to train itself.
	$main->query('DELETE FROM t WHERE id % 100 <> 1; CALL add(1100)') if $kill % 12 == 5;
	$main->query('TRUNCATE t; CALL add(' . (900 + int rand 120) . ')') if $kill % 12 == 0;

	# Without a sample, a repair stores stand-ins for the queries.
	$main->query('ALTER INDEX ix RESET (query_sample); REINDEX INDEX ix') if $kill == 14;

	# The kill follows this step of a pass, so it hits a repair's training, an
	# audit, or the recoding or stitching.
	my $step = $kill % 3 == 2 ? (qw(audit stitch train))[ $kill / 3 % 3 ] : undef;

	# The worker backs off after each kill, so ask for passes too.
	my @work = (@steady, $kill % 2 && !$step ? () : [ 'SET lock_timeout = 0', "SELECT maintain('t')" ]);

	my $offset = -s $node->logfile;
	my $goal = $main->query("SELECT nextval('steps')") + 5 + int rand 40;
	my @sessions = map { start_session(@$_) } @work;
	my $faults = sub {
		return join "\n",
		  slurp_file($node->logfile, $offset) =~
		  /^.*(?:ERROR|WARNING|PANIC|TRAP|by signal (?!9:)).*$/mg;
	};

	wait_until(
		'the sessions have done their work',
		sub {
			$faults->()
			  || $main->query("SELECT last_value > $goal AND (SELECT count(*) $backends) = "
				  . @work . ' FROM steps') eq 't';
		});
	wait_until('a checked scan has read directly',
		sub { $faults->() || $main->query('SELECT count(*) FROM direct') })
	  if $kill == 1 && has_direct_io($node);
	my @pids = split ' ', $main->query("SELECT pid $backends ORDER BY pid");

	# The writers soon bring it, and it stays for a second after its work.
	wait_until('the worker is at work',
		sub { @pids = split ' ', $main->query("SELECT pid $worker AND state = 'active' AND query ~ 'ix'") })
	  if $kill % 3 == 1;
	if ($step)
	{
		my $asker = start_session('CALL add(300)', "SELECT traffic(nextval('steps')::int)");
		my $since = -s $node->logfile;

		push @sessions, $asker;
		wait_until("a pass has done its step $step",
			sub { $faults->() || slurp_file($node->logfile, $since) =~ /"ix": $step: / });
	}
	kill_backend($node, $pids[ rand @pids ]);
	$_->{psql}->finish for @sessions;
	$main->quit;
	$main = PsqlSession->new($node);

	is($faults->() . $main->attempt("SELECT sound_rows('t')"),
		'', "no wrong answer before kill $kill, and no lost row after it")
	  or last;
}

is( $main->query(q{
		VACUUM (INDEX_CLEANUP on) t;
		SELECT sound_rows('t') = rows FROM ooddiskann_info('ix')}),
	't', 'the index ends with exactly the rows of the table');

$main->quit;
done_testing();
