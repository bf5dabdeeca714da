# shellcheck shell=bash
# The scripts in this directory change the system they run on, so they run only
# in the throwaway roots of scripts/lib/root.sh.

# shellcheck source=scripts/lib/packages.sh
source "${BASH_SOURCE[0]%/*}/../lib/packages.sh"

[[ $REPO == /src && -e /etc/dpkg/dpkg.cfg.d/throwaway ]] || die "this runs only in a throwaway root"
cd /tmp || exit

# unpack_archive DIRECTORY: unpacks what "make dist" made.
unpack_archive() {
	mkdir -p "$1"
	tar -xf /shared/ooddiskann-*.tar.gz -C "$1" --strip-components=1
}
