# shellcheck shell=bash
# Installing Debian or Ubuntu packages, as root or through sudo.

# shellcheck source=scripts/lib/scratch.sh
source "${BASH_SOURCE[0]%/*}/scratch.sh"

as_root() {
	if ((EUID == 0)); then
		"$@"
	else
		command -v sudo >/dev/null || die "root or sudo is needed to run: $*"
		sudo "$@"
	fi
}

package_installed() {
	[[ $(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null) =~ (^|$'\n')installed ]]
}

# Refreshes the package lists, once a run.  One unreachable source does not
# matter unless a package is missing for it, and then the install says so.
apt_refresh() {
	[[ ! -e $SCRATCH/apt-refreshed ]] || return 0
	command -v apt-get >/dev/null || die "installing what is missing needs apt-get"
	as_root true
	quietly as_root apt-get update || true
	touch "$SCRATCH/apt-refreshed"
}

package_available() {
	apt_refresh
	[[ $(LC_ALL=C apt-cache policy "^$1\$") == *'Candidate: '[0-9]* ]]
}

# need_packages NAME...: installs those that are missing.
need_packages() {
	local name missing=()
	if ! command -v dpkg-query >/dev/null; then
		say "Not a Debian system; assuming the equivalents of: $*"
		return
	fi
	for name; do
		package_installed "$name" || missing+=("$name")
	done
	((${#missing[@]} > 0)) || return 0
	say "Installing ${missing[*]}"
	apt_refresh
	quietly as_root bash "$REPO/scripts/lib/install-inert" "${missing[@]}" ||
		die "could not install ${missing[*]}"
}
