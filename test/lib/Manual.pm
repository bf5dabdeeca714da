# The examples in the manual.
package Manual;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';
use PostgreSQL::Test::Utils;

our @EXPORT = qw(code_blocks);

# A page's fenced blocks in one language, from top to bottom.
sub code_blocks
{
	my ($page, $language) = @_;
	my @blocks = slurp_file($page) =~ /^ *```$language\n(.*?)^ *```$/msg;

	return @blocks;
}

1;
