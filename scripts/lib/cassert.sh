# shellcheck shell=bash
# A PostgreSQL 15 server with assertions, built from Debian's source package.

# shellcheck source=scripts/lib/cache.sh
source "${BASH_SOURCE[0]%/*}/cache.sh"
# shellcheck source=scripts/lib/debian_archive.sh
source "${BASH_SOURCE[0]%/*}/debian_archive.sh"

build_cassert_server() {
	local prefix=$1 tree=$SCRATCH/postgresql part
	say "Building PostgreSQL 15 with assertions; this takes some minutes, once"
	need_packages gcc make libc6-dev bison flex libipc-run-perl zlib1g-dev
	fetch_source bookworm postgresql-15 "$tree"
	# No rpath: the cache may be unreadable to the server's user.
	quietly env -C "$tree" ./configure --prefix="$prefix" --disable-rpath \
		--enable-cassert --enable-debug --enable-tap-tests --without-readline CFLAGS=-O1
	for part in . contrib/{auto_explain,pageinspect,pg_buffercache,postgres_fdw}; do
		quietly make -C "$tree/$part" -j"$(nproc)"
		quietly make -C "$tree/$part" install
	done
}

# Points PG_CONFIG at that server.  Its programs use the system's libpq.
use_cassert_server() {
	need_packages libpq5
	cached cassert-15 build_cassert_server
	# shellcheck disable=SC2034
	PG_CONFIG=$CACHE/cassert-15/bin/pg_config
}
