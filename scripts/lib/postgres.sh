# shellcheck shell=bash
# Choosing the PostgreSQL installation to build against.

# shellcheck source=scripts/lib/packages.sh
source "${BASH_SOURCE[0]%/*}/packages.sh"

OLDEST_PG_MAJOR=15

# Prints the newest packaged server that is installed, else the distribution's.
default_pg_major() {
	local major
	major=$(compgen -G '/usr/lib/postgresql/*/bin/postgres' | cut -d/ -f5 | sort -n | tail -1) || true
	if [[ -z $major ]] || ((${major%.*} < OLDEST_PG_MAJOR)); then
		apt_refresh
		major=$(LC_ALL=C apt-cache depends postgresql | sed -n 's/^ *Depends: postgresql-//p')
	fi
	[[ $major =~ ^[0-9]+$ ]] || die "found no PostgreSQL to install; set PG_CONFIG"
	echo "$major"
}

# need_postgres [PACKAGE...]: sets PG_CONFIG, unless the user has, and PG_MAJOR.
# Installs the server, what the extension needs, and any PACKAGEs in one go.
need_postgres() {
	local packages=(gcc make libc6-dev libaio-dev libopenblas0-pthread "$@")
	if [[ -n ${PG_CONFIG:-} ]]; then
		PG_CONFIG=$(command -v "$PG_CONFIG") || die "PG_CONFIG does not name a program"
		PG_MAJOR=$("$PG_CONFIG" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/')
		PG_CONFIG=$(realpath -s "$PG_CONFIG")
	else
		PG_MAJOR=$(default_pg_major)
		PG_CONFIG=/usr/lib/postgresql/$PG_MAJOR/bin/pg_config
		packages+=("postgresql-$PG_MAJOR" "postgresql-server-dev-$PG_MAJOR")
	fi
	((PG_MAJOR >= OLDEST_PG_MAJOR)) ||
		die "PostgreSQL $PG_MAJOR is too old; set PG_CONFIG to $OLDEST_PG_MAJOR or later"
	need_packages "${packages[@]}"
}

# Prints a name that differs between installations that cannot share binaries.
postgres_id() {
	echo "pg$PG_MAJOR-$("$PG_CONFIG" | sha256sum | cut -c1-8)"
}
