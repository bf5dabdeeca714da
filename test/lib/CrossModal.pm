# Tables from the benchmark's model of image and text embeddings.
package CrossModal;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';
use PostgreSQL::Test::Utils;

our @EXPORT = qw(cross_modal_tables);
our @EXPORT_OK = qw(python_output);

# Runs Python with the benchmark's package on its path.
sub python_output
{
	local $ENV{PYTHONPATH} = 'bench';
	local $ENV{OPENBLAS_NUM_THREADS} = 1;
	my ($output, $errors) = run_command([ '/usr/bin/python3', '-B', @_ ]);

	die $errors if $errors;
	return "$output\n";
}

# The SQL that makes them, each from [name, 'images' or 'texts', rows].
sub cross_modal_tables
{
	my ($dimensions, @tables) = @_;

	return python_output('-c', <<'END', $dimensions, map { join ',', @$_ } @tables);
import sys
from oodbench.generate import CrossModal

dimensions = int(sys.argv[1])
model = CrossModal(dimensions, seed=1)
for stream, argument in enumerate(sys.argv[2:], 1):
    table, kind, rows = argument.split(",")
    print(f"CREATE TABLE {table} (v vector({dimensions})); COPY {table} FROM STDIN;")
    for block in getattr(model, kind)(int(rows), stream):
        for row in block.astype(float).round(4).tolist():
            print(row)
    print("\\.")
END
}

1;
