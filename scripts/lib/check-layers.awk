# Checks the includes of C files against the order of the folders in a map,
# and that, plans aside, only one file reaches into the server's private state.
#
#   awk -f check-layers.awk src/README.md src/*/*.[ch]
#
# The server's headers share folder names with ours (storage/, catalog/), so a
# header counts as ours only if it is among the files given.

function complain(message)
{
	printf "%s:%d: %s\n", FILENAME, FNR, message
	failed = 1
}

function folder_of(path)
{
	sub(/\/.*/, "", path)
	return path
}

BEGIN {
	LAST_PORTABLE = "quantize"
	for (i = 2; i < ARGC; i++)
		ours[substr(ARGV[i], length("src/") + 1)] = 1
}

FILENAME == ARGV[1] {
	if (match($0, /^\| \[?`[a-z_]+\/`/)) {
		name = substr($0, 1, RLENGTH)
		gsub(/[^a-z_]/, "", name)
		rank[name] = ++folders
	}
	next
}

FNR == 1 {
	folder = folder_of(substr(FILENAME, length("src/") + 1))
	if (!(folder in rank)) {
		complain(folder "/ is not in the map of " ARGV[1])
		nextfile
	}
}

/^[ \t]*#[ \t]*include[ \t]*["<]/ {
	split($0, pieces, /["<>]/)
	header = pieces[2]
	if (header in ours) {
		if (folder_of(header) in rank && rank[folder_of(header)] > rank[folder])
			complain(folder "/ includes " header ", which is below it in the map of " ARGV[1])
	} else if (header ~ /^\.\.?\//)
		complain(header " must be named from src/")
	else if (rank[folder] <= rank[LAST_PORTABLE] && ($0 ~ /include[ \t]*"/ || header ~ /^(postgres|c)\.h$/))
		complain(folder "/ must compile without the server, but includes " header)
}

/ActivePortal|MyBEEntry|buf_internals|GetBufferDescriptor|BufTable|rd_indexprs|rd_indpred|relhasindex = |iss_ScanDesc|BTScanOpaque|LimitState \*|->instrument/ {
	if (FILENAME !~ /^src\/backend\/internals\.[ch]$/)
		complain("the server's private state belongs in backend/internals.c")
}

END { exit failed }
