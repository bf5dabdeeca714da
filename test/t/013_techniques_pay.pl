# On out-of-distribution queries, each technique saves nodes or pages.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use CrossModal;
use ExactSearch;

my $node = search_server('main', 'max_parallel_maintenance_workers = 0');

sub run { return $node->safe_psql('postgres', $_[0]) }

run(cross_modal_tables(48, [ t => images => 10000 ], [ sample => texts => 1200 ], [ queries => texts => 300 ]));

# The nodes expanded for 90% recall, and the pages read at a fixed effort.
sub measure
{
	my (%options) = (
		query_edges => 'off',
		query_metric => 'off',
		quantizer => 'pq',
		layout => 'heap',
		pq_chunks => 6,
		@_);
	my $list = join ', ', map { "$_ = $options{$_}" } sort keys %options;
	my %result;

	@result{qw(nodes pages)} = split /\n/, run(qq{
		DROP INDEX IF EXISTS ix;
		CREATE INDEX ix ON t USING ooddiskann (v)
			WITH (query_sample = sample, max_neighbors = 24, build_list_size = 40, $list);
		SELECT nodes_expanded - (recall - 0.9) * (nodes_expanded - lag(nodes_expanded, 1, 0) OVER w)
			/ nullif(recall - lag(recall, 1, 0) OVER w, 0)
		FROM ooddiskann_tune('ix', 'queries')
		WINDOW w AS (ORDER BY search_list_size) ORDER BY recall < 0.9, search_list_size LIMIT 1;
		SET ooddiskann.search_list_size = 100;
		SELECT avg((ooddiskann_last_scan()).pages) FROM queries
		WHERE by_index('SELECT 1 FROM t ORDER BY v <-> \$1 LIMIT 10', v) IS NOT NULL});
	note sprintf '%s: %.1f nodes, %.1f pages', $list, @result{qw(nodes pages)};
	return \%result;
}

my $plain = measure();
cmp_ok(measure(layout => 'gorder')->{pages}, '<', 0.8 * $plain->{pages}, 'Gorder saves pages');
cmp_ok(measure(query_metric => 'on')->{nodes}, '<', 0.95 * $plain->{nodes},
	'the query metric saves nodes');
cmp_ok(measure(quantizer => 'apq')->{nodes}, '<', 0.95 * $plain->{nodes}, 'APQ saves nodes');

# With codes this fine, only the graph matters.
cmp_ok(measure(pq_chunks => 48, query_edges => 'on')->{nodes},
	'<', 0.95 * measure(pq_chunks => 48)->{nodes}, 'query edges save nodes');

done_testing();
