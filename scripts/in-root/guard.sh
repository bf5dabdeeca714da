# shellcheck shell=bash
# The scripts in this directory change the system they run on, so they run only
# in the throwaway roots of scripts/check-release.

# shellcheck source=scripts/lib/packages.sh
source "${BASH_SOURCE[0]%/*}/../lib/packages.sh"

[[ $REPO == /src && -d /shared/ooddiskann.git ]] || die "only scripts/check-release runs this"
cd /tmp || exit

# unpack_archive DIRECTORY: unpacks what "make dist" made.
unpack_archive() {
	mkdir -p "$1"
	tar -xf /shared/ooddiskann-*.tar.gz -C "$1" --strip-components=1
}
