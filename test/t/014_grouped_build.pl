# Both ways of finding candidates make a good graph, for any number of workers.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
