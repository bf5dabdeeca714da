# shellcheck shell=bash
# The TAP tests.  They run as the server's user, from the top of $SOURCE_COPY.

install_node_modules() {
	say "Installing the npm packages of test/clients"
	cp test/clients/package*.json "$1"
	quietly env -C "$1" npm install --ignore-scripts --no-audit --no-fund
}

# need_other_extensions TEST...: installs those that these tests run beside, where
# Debian has them for this server.  Without one, its test is skipped.
need_other_extensions() {
	local test package
	[[ $("$PG_CONFIG" --sharedir) == "/usr/share/postgresql/$PG_MAJOR" ]] || return 0
	for test; do
		case $test in
		*_hint_plan.pl) package=postgresql-$PG_MAJOR-pg-hint-plan ;;
		*_repack.pl) package=postgresql-$PG_MAJOR-repack ;;
		*_timescaledb.pl) package=postgresql-$PG_MAJOR-timescaledb ;;
		*) continue ;;
		esac
		if ! package_installed "$package" && package_available "$package"; then
			need_packages "$package"
		fi
	done
}

prepare_tap_tests() {
	local entry
	server_directory "$SCRATCH/tap"
	[[ -e test/clients/package.json ]] || return 0
	entry=npm/$(cat test/clients/package*.json | sha256sum | cut -c1-16)
	cached "$entry" install_node_modules
	cp -R "$CACHE/$entry/node_modules" "$SOURCE_COPY/test/clients/"
}

tap_test() {
	local directory=$SCRATCH/tap/${JOB##*/} status=0 log
	server_directory "$directory"
	forget_connection
	# PostgreSQL 15 reads TESTDIR, later versions the two after it.  Tests that
	# run at once reserve their ports under top_builddir.
	as_server env -C "$SOURCE_COPY" \
		TESTDIR="$directory" TESTDATADIR="$directory/tmp_check" \
		TESTLOGDIR="$directory/tmp_check/log" top_builddir="$SCRATCH/tap" \
		TMPDIR="$directory" PATH="$PG_BIN:/usr/bin:$PATH:/usr/sbin" PGPORT=65432 \
		PG_REGRESS="$PG_TEST_TOOLS/regress/pg_regress" \
		"${TIME_LIMIT[@]}" prove --norc --verbose -I "$PG_TEST_TOOLS/perl" \
		-I "$SOURCE_COPY/test/lib" "$1" &>"$JOB/keep/prove.log" || status=$?
	stop_servers_under "$directory"

	if ((status != 0)); then
		for log in "$directory"/tmp_check/log/*; do
			[[ -f $log ]] || continue
			cp "$log" "$JOB/keep"
			echo "--- the end of ${log##*/}"
			tail -n 25 "$log" | cut -c1-400
		done
		echo "--- prove"
	fi
	grep -v '^ok ' "$JOB/keep/prove.log" | cut -c1-400 || true
	[[ -z $VERBOSE ]] || cat "$JOB/keep/prove.log" >&3
	rm -rf "$directory"
	((status == 0))
	skip_if_declined
}
