# shellcheck shell=bash
# $SCRATCH, a directory that goes away on any exit, and other work to do then.
# This file owns the script's traps: use at_exit instead of setting your own.

[[ -z ${exit_actions+set} ]] || return 0
# shellcheck source=scripts/lib/base.sh
source "${BASH_SOURCE[0]%/*}/base.sh"

# at_exit COMMAND...: runs COMMAND when the script ends, the latest first.
# It can make a script that was about to succeed fail, by setting EXIT_FAILED.
at_exit() {
	exit_actions=("${*@Q}" "${exit_actions[@]}")
}

run_exit_actions() {
	local status=$? action
	trap '' HUP INT PIPE TERM
	for action in "${exit_actions[@]}"; do
		eval "$action" || true
	done
	[[ $status != 0 || -z $EXIT_FAILED ]] || exit 1
}

exit_actions=(:)
EXIT_FAILED=
trap run_exit_actions EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 141' PIPE
trap 'exit 143' TERM

# The server may run as another user, who must be able to read what we put here.
umask 022
SCRATCH=$(mktemp -d --tmpdir ooddiskann.XXXXXX)
at_exit rm -rf --one-file-system "$SCRATCH"
chmod 755 "$SCRATCH"
