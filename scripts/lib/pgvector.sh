# shellcheck shell=bash
# Getting pgvector for the server that need_postgres chose.

# shellcheck source=scripts/lib/postgres.sh
source "${BASH_SOURCE[0]%/*}/postgres.sh"
# shellcheck source=scripts/lib/cache.sh
source "${BASH_SOURCE[0]%/*}/cache.sh"
# shellcheck source=scripts/lib/debian_archive.sh
source "${BASH_SOURCE[0]%/*}/debian_archive.sh"

# Without -march=native, as in Debian's package, so the cache suits any CPU.
build_pgvector() {
	local tree
	say "Building pgvector from Debian 13's source package"
	tree=$(mktemp -d "$SCRATCH/pgvector.XXXXXX")
	fetch_source trixie pgvector "$tree"
	((PG_MAJOR < 19)) || sed -i -f "$REPO/scripts/lib/pgvector-19.sed" "$tree"/src/*.[ch]
	quietly make -C "$tree" -j"$(nproc)" install \
		PG_CONFIG="$PG_CONFIG" OPTFLAGS= with_llvm=no DESTDIR="$1"
}

# Uses the pgvector that is installed, else the distribution's, else builds it.
# A build is not installed: PGVECTOR_FILES names a tree to lay over a copy of
# the server.  It is empty in the other two cases.
need_pgvector() {
	local share package=postgresql-$PG_MAJOR-pgvector entry
	share=$("$PG_CONFIG" --sharedir)
	entry=pgvector/$(postgres_id)
	PGVECTOR_FILES=
	if [[ -e $share/extension/vector.control ]]; then
		return
	elif [[ ! -e $CACHE/$entry.done && $share == "/usr/share/postgresql/$PG_MAJOR" ]] &&
		package_available "$package"; then
		need_packages "$package"
	else
		cached "$entry" build_pgvector
		# shellcheck disable=SC2034
		PGVECTOR_FILES=$CACHE/$entry
	fi
}
