# Servers whose database "postgres" has the functions of exact_search.sql.
package ExactSearch;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';
use File::Basename;
use PostgreSQL::Test::Utils;

use Servers;

our @EXPORT = qw(search_server);

# Starts one with more lines of configuration.
sub search_server
{
	my ($name, $configuration, %init) = @_;
	my $node = start_server($name, "shared_buffers = 32MB\n" . ($configuration // ''), %init);

	$node->safe_psql('postgres',
		'CREATE EXTENSION ooddiskann CASCADE;'
		  . slurp_file(dirname(__FILE__) . '/exact_search.sql'));
	return $node;
}

1;
