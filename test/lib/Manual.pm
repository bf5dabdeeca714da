# The examples in the manual.
package Manual;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';
use PostgreSQL::Test::Utils;

our @EXPORT = qw(code_blocks);

# A page's fenced blocks in one language, from top to bottom.  With a heading,
# only those of that section.
sub code_blocks
{
	my ($page, $language, $heading) = @_;
	my $text = slurp_file($page);

	if (defined $heading)
	{
		($text) = $text =~ /^## \Q$heading\E\n(.*?)(?=^## |\z)/ms or die "$page lacks $heading";
	}
	my @blocks = $text =~ /^ *```$language\n(.*?)^ *```$/msg;

	return @blocks;
}

1;
