# shellcheck shell=bash
# A throwaway cluster on a private socket, stopped and removed on any exit:
#
#     source scripts/lib/cluster.sh
#     need_postgres python3-numpy      # and any other packages
#     stage_server
#     cluster_start shared_buffers=1GB
#     psql -c 'CREATE EXTENSION ooddiskann CASCADE'
#
# Clients run as the caller.  The data is under $TMPDIR, or /tmp.

# shellcheck source=scripts/lib/stage.sh
source "${BASH_SOURCE[0]%/*}/stage.sh"

# as_server COMMAND...: PostgreSQL refuses to run as root, so root runs it as
# "nobody", who may be unable to read anything of ours outside $SCRATCH.
as_server() {
	if ((EUID == 0)); then
		setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups \
			env -C "$SCRATCH" HOME="$SCRATCH" USER=nobody LOGNAME=nobody "$@"
	else
		env -C "$SCRATCH" "$@"
	fi
}

# server_directory PATH: makes PATH, if need be, private to the server's user.
server_directory() {
	mkdir -p "$1"
	chmod 700 "$1"
	((EUID != 0)) || chown -hR nobody: "$1"
}

# Keeps the caller's libpq settings from leading a client to another server.
forget_connection() {
	local name
	for name in $(compgen -e PG); do
		[[ $name == PG_* ]] || unset "$name"
	done
	export PSQLRC=/dev/null
}

# cluster_create: makes a cluster and points the PG* variables at it.  Sets
# CLUSTER_LOG; the data is in $PGDATA.
cluster_create() {
	forget_connection
	PGHOST=$(mktemp -d "$SCRATCH/cluster.XXX")
	export PGHOST PGDATA=$PGHOST/data PGPORT=5432 PGUSER=postgres PGDATABASE=postgres
	CLUSTER_LOG=$PGHOST/server.log
	server_directory "$PGHOST"
	quietly as_server "$PG_BIN/initdb" --no-sync --auth=trust --username="$PGUSER" \
		--encoding=UTF8 --locale=C || die "initdb failed"
	cat >>"$PGDATA/postgresql.conf" <<-CONF
		listen_addresses = ''
		unix_socket_directories = '$PGHOST'
		port = $PGPORT
	CONF
}

# cluster_start [NAME=VALUE...]: starts the cluster, creating it the first time
# and stopping it first if it runs.  The settings hold until the next start.
cluster_start() {
	local setting flags=
	[[ -n ${CLUSTER_LOG:-} ]] || cluster_create
	cluster_stop
	for setting; do
		flags+=" -c ${setting@Q}"
	done
	if ! as_server "$PG_BIN/pg_ctl" start --silent --log="$CLUSTER_LOG" --options="$flags"; then
		tail -n 20 "$CLUSTER_LOG" >&2
		die "the server did not start"
	fi
}

cluster_stop() {
	[[ ! -e $PGDATA/postmaster.pid ]] ||
		as_server "$PG_BIN/pg_ctl" stop --silent --mode=fast --timeout=600
}

# stop_servers_under DIRECTORY: stops every server whose data is there.
stop_servers_under() {
	local data
	while IFS= read -r -d '' data; do
		as_server "$PG_BIN/pg_ctl" stop --pgdata="$data" --mode=immediate &>/dev/null || true
	done < <(find "$1" -name postmaster.pid -printf '%h\0' 2>/dev/null)
}

unset CLUSTER_LOG
at_exit stop_servers_under "$SCRATCH"
