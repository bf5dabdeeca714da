# A table of images that is indexed without a sample, and queries to put to it.
package Traffic;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';

use CrossModal;
use ExactSearch;

our @EXPORT = qw(traffic_server);

# Starts a server with the table t, its index ix, and these tables of queries:
# texts and images to ask, unseen_texts and unseen_images to measure with.
sub traffic_server
{
	my ($configuration, %init) = @_;
	my $node = search_server('main', $configuration, %init);

	$node->safe_psql(
		'postgres',
		cross_modal_tables(
			48,
			[ t => images => 12000 ],
			[ texts => texts => 7000 ],
			[ images => images => 2000 ],
			[ unseen_texts => texts => 500 ],
			[ unseen_images => images => 500 ])
		  . q{
		ALTER TABLE texts ADD id serial;
		ALTER TABLE images ADD id serial;
		CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 24);

		-- Puts a query's vectors to the index, as an application would.
		CREATE FUNCTION ask(queries text) RETURNS bigint LANGUAGE plpgsql AS $$
		DECLARE
			found bigint;
		BEGIN
			PERFORM by_index('SELECT 1 FROM t ORDER BY v <-> (SELECT $1) LIMIT 10');
			EXECUTE format('SELECT count(*) FROM (%s) q (v),
				LATERAL (SELECT FROM t ORDER BY t.v <-> q.v LIMIT 10) nearest', queries) INTO found;
			RETURN found;
		END $$;

		CREATE FUNCTION maintain() RETURNS text LANGUAGE sql
			AS $$ SELECT string_agg(step, ' ') FROM ooddiskann_maintain('ix') $$;

		-- The nodes that 95% recall takes.  The index must not learn meanwhile.
		CREATE FUNCTION nodes_at_target(index regclass, queries regclass) RETURNS float8
		LANGUAGE plpgsql SET ooddiskann.search_list_size = 0 AS $$
		DECLARE
			size int := 10;
			recalls float8[];
			nodes float8[];
			mean float8;
		BEGIN
			WHILE cardinality(recalls) IS NULL OR recalls[1] < 0.95 LOOP
				PERFORM set_config('ooddiskann.search_list_size', size::text, true);
				recalls := ooddiskann_recall(index, queries) || recalls;
				EXECUTE format('SELECT avg((ooddiskann_last_scan()).nodes_expanded) FROM %s q
					WHERE EXISTS (SELECT FROM (SELECT FROM %s t ORDER BY t.v <-> q.v LIMIT 10) n OFFSET 9)',
					queries, (SELECT indrelid::regclass FROM pg_index WHERE indexrelid = index)) INTO mean;
				nodes := mean || nodes;
				size := size * 1.4;
			END LOOP;
			RETURN coalesce(nodes[1] - (nodes[1] - nodes[2]) * (recalls[1] - 0.95) / (recalls[1] - recalls[2]),
				nodes[1]);
		END $$});
	return $node;
}

1;
