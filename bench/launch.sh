# shellcheck shell=bash
# Starting a program of the oodbench package against a private copy of the server.

# shellcheck source=scripts/lib/cluster.sh
source "${BASH_SOURCE[0]%/*}/../scripts/lib/cluster.sh"

# run_oodbench PROGRAM [ARGUMENT...], after need_postgres.  Debian's Python
# packages belong to /usr/bin/python3, whatever comes first on PATH.
run_oodbench() {
	local program=$1
	shift
	[[ " $* " =~ \ (-h|--help)\  ]] || stage_server
	OODBENCH_BINDIR=${PG_BIN:-} OODBENCH_SCRATCH=$SCRATCH PYTHONPATH=$REPO/bench \
		PYTHONDONTWRITEBYTECODE=1 "${PYTHON:-/usr/bin/python3}" -m "oodbench.$program" "$@"
}
