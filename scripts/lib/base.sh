# shellcheck shell=bash
# What every script starts from: strict mode, the checkout, and messages.
# Each file in this directory sources what it needs, and may be sourced twice.

set -euo pipefail
shopt -s inherit_errexit

# shellcheck disable=SC2034
REPO=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)

# Progress goes to standard error, leaving standard output to results.
say() {
	printf '%s\n' "$*" >&2
}

die() {
	say "error: $*"
	exit 1
}

# quietly COMMAND...: shows the output of an external command only if it fails.
quietly() {
	local output status=0
	output=$("$@" 2>&1) || status=$?
	((status == 0)) || say "$output"
	return "$status"
}
