# Servers whose database "postgres" has the functions of exact_search.sql.
package ExactSearch;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';
use File::Basename;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;

our @EXPORT = qw(search_server);

# Starts one with more lines of configuration.
sub search_server
{
	my ($name, $configuration) = @_;
	my $node = PostgreSQL::Test::Cluster->new($name);

	$node->init;
	$node->append_conf(
		'postgresql.conf', q{
		autovacuum = off
		bgwriter_lru_maxpages = 0	# its pins make VACUUM skip pages
		jit = off
		log_statement = none
		shared_buffers = 32MB
		} . ($configuration // ''));
	$node->start;
	$node->safe_psql('postgres',
		'CREATE EXTENSION ooddiskann CASCADE;'
		  . slurp_file(dirname(__FILE__) . '/exact_search.sql'));
	return $node;
}

1;
