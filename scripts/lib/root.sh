# shellcheck shell=bash
# Debian roots, for other server versions and for proofs on a fresh system.
# The caller must be root.
#
# A root is a cached debootstrap of a suite, seen through overlays:
#     layer     a cached set of changes, such as installed packages
#     session   changes that last until the script ends
# Mounts and processes live in private namespaces and end with each command.

# shellcheck source=scripts/lib/cache.sh
source "${BASH_SOURCE[0]%/*}/cache.sh"
# shellcheck source=scripts/lib/debian_archive.sh
source "${BASH_SOURCE[0]%/*}/debian_archive.sh"

bootstrap_suite() {
	local suite=$1 target=$2 mirror
	say "Bootstrapping Debian $suite"
	need_packages debootstrap debian-archive-keyring
	mirror=$(debian_mirror)
	# Every suite uses sid's script, which an older debootstrap has too.
	quietly unshare --mount debootstrap --variant=minbase --keyring="$DEBIAN_KEYRING" \
		"$suite" "$target" "$mirror" sid
	rm -f "$target"/var/cache/apt/archives/*.deb
	# Reach the network as this machine does.
	apt-config dump | grep -Ei '^Acquire::(https?::|Check-(Date|Valid-Until) )' \
		>"$target/etc/apt/apt.conf.d/90host" || true
	if [[ -d /usr/local/share/ca-certificates ]]; then
		cp -RL /usr/local/share/ca-certificates "$target/usr/local/share/"
	fi
	echo force-unsafe-io >"$target/etc/dpkg/dpkg.cfg.d/throwaway"
}

# root_open SUITE: starts a session in a pristine SUITE.
root_open() {
	((EUID == 0)) || die "this needs root: run it with sudo"
	cached "roots/$1" bootstrap_suite "$1"
	root_suite=$1
	root_debs=$CACHE/debs/$1
	root_lower=$CACHE/roots/$1
	root_session=$(mktemp -d "$SCRATCH/root.XXX")
}

# root_close: frees the session's disk space early.
root_close() {
	rm -rf --one-file-system "$root_session"
}

# in_root COMMAND...: runs COMMAND in the session, with the checkout read-only
# at /src and the directory $ROOT_SHARED, if set, writable at /shared.
in_root() {
	local name environment=(HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin:/sbin:/bin)
	for name in CI TERM {http,https,no}_proxy NODE_EXTRA_CA_CERTS OODDISKANN_KERNELS OPENBLAS_CORETYPE \
		$(compgen -e OODDISKANN_TEST); do
		[[ -z ${!name:-} ]] || environment+=("$name=${!name}")
	done
	env -i "${environment[@]}" unshare --mount --ipc --pid --fork --kill-child \
		"$REPO/scripts/lib/enter-root" "$root_lower" "$root_session" "$root_debs" \
		"$REPO" "${ROOT_SHARED:-}" "$@"
}

fill_layer() {
	local root_session=${*: -1}
	in_root "${@:1:$#-1}"
}

# root_add_layer LAYER COMMAND...: puts what COMMAND changes beneath a session
# that has run nothing yet.  COMMAND runs only if that layer is not cached.
root_add_layer() {
	local entry=roots/$root_suite-$1
	shift
	cached "$entry" fill_layer "$@"
	root_lower=$CACHE/$entry/changes:$root_lower
}

# root_open_for_tests MAJOR: starts a session with that PostgreSQL and all else
# that the server tests need.
root_open_for_tests() {
	local suite
	case $1 in
	15) suite=bookworm ;;
	17) suite=trixie ;;
	18 | 19) suite=forky ;;
	*) die "--pg takes 15 to 19; for another PostgreSQL, install it and set PG_CONFIG" ;;
	esac
	root_open "$suite"
	root_add_layer tests /src/scripts/test --install-only server
	(($1 != 19)) || root_add_layer 19 /src/scripts/in-root/add-postgres-19
	in_root test -d "/usr/lib/postgresql/$1" || die "Debian $suite no longer has PostgreSQL $1"
}
