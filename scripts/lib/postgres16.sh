# shellcheck shell=bash
# PostgreSQL 16, which no Debian release has, from conda-forge.

# shellcheck source=scripts/lib/cache.sh
source "${BASH_SOURCE[0]%/*}/cache.sh"
# shellcheck source=scripts/lib/debian_archive.sh
source "${BASH_SOURCE[0]%/*}/debian_archive.sh"

PG16_VERSION=16.14
PG16_SERVER_SHA256=0af567e0d84e983b768263e822f5219f2bfdb0417019a86e2218bfc0b36d6776
PG16_LIBPQ_SHA256=c851d338247c37d3afdd6469e724217077670b68af1976ce3143b565f157332a
PG16_ENTRY=pg16-${PG16_SERVER_SHA256::8}

# install_pg16 PREFIX [OPTION...]: the packages are kept in the cache.
install_pg16() {
	quietly env CONDA_PKGS_DIRS="$CACHE/$PG16_ENTRY/pkgs" micromamba create --yes --always-copy \
		--root-prefix="$CACHE/$PG16_ENTRY" --override-channels --channel=conda-forge \
		--prefix="$1" "${@:2}" "postgresql=$PG16_VERSION=hc8e36fb_0"
}

# check_pg16_package NAME SHA256
check_pg16_package() {
	local file
	file=$(find "$CACHE/$PG16_ENTRY/pkgs" -name "$1-$PG16_VERSION-*.conda")
	[[ $(sha256sum <"$file") == "$2  -" ]] || die "${file##*/} does not have the SHA-256 $2"
}

# The package lacks the Perl test modules.  Those of 15 can drive 16.
add_pg16_tap_modules() {
	local tree=$SCRATCH/pg16-tap
	fetch_source bookworm postgresql-15 "$tree"
	cp -R "$tree/src/test/perl" "$1/lib/pgxs/src/test/"
}

assemble_pg16() {
	say "Fetching PostgreSQL 16"
	install_pg16 "$SCRATCH/pg16-download" --download-only
	check_pg16_package postgresql "$PG16_SERVER_SHA256"
	check_pg16_package libpq "$PG16_LIBPQ_SHA256"
	install_pg16 "$1/server" --offline
	sed -i 's/^CC = .*/CC = gcc/' "$1/server/lib/pgxs/src/Makefile.global"
	add_pg16_tap_modules "$1/server"
}

# This server has its prefix built in, so a copy has to be installed anew.
copy_pg16() {
	local prefix=$CACHE/$PG16_ENTRY/server
	install_pg16 "$STAGE$prefix" --offline
	cp -R "$prefix/lib/pgxs/src/test/perl" "$STAGE$prefix/lib/pgxs/src/test/"
}

# Points PG_CONFIG at that server.
# shellcheck disable=SC2034
use_pg16_server() {
	if [[ $HOSTTYPE != x86_64 ]] || ! command -v micromamba >/dev/null; then
		die "--pg 16 needs x86-64 and micromamba; or install PostgreSQL 16 and set PG_CONFIG"
	fi
	cached "$PG16_ENTRY" assemble_pg16
	PG_CONFIG=$CACHE/$PG16_ENTRY/server/bin/pg_config
	COPY_SERVER=copy_pg16
}
