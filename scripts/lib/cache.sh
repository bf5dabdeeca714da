# shellcheck shell=bash
# Things that are slow to make and safe to delete, kept outside the checkout.

# shellcheck source=scripts/lib/base.sh
source "${BASH_SOURCE[0]%/*}/base.sh"

CACHE=$(realpath -m "${OODDISKANN_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/ooddiskann}")

# cached NAME COMMAND...: fills $CACHE/NAME by "COMMAND... DIRECTORY", unless
# that has succeeded before.  Concurrent callers wait for the first.
cached() {
	local entry=$CACHE/$1 lock
	shift
	mkdir -p "${entry%/*}"
	exec {lock}>"$entry.lock"
	flock "$lock"
	if [[ ! -d $entry || ! -e $entry.done ]]; then
		rm -rf --one-file-system "$entry" "$entry.done"
		mkdir "$entry"
		"$@" "$entry"
		touch "$entry.done"
	fi
	exec {lock}>&-
}
