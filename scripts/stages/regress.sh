# shellcheck shell=bash
# The tests that compare output with expected/: pg_regress and isolation specs.
# They run in $SOURCE_COPY, so that the checkout stays clean.

run_installcheck() {
	"${TIME_LIMIT[@]}" make -s -C "$SOURCE_COPY" installcheck PG_CONFIG="$PG_CONFIG" \
		bindir="$PG_BIN" REGRESS="$*" TAP_TESTS= EXTRA_REGRESS_OPTS="--outputdir=$JOB/keep"
}

run_isolation_specs() {
	ln -s "$SOURCE_COPY/test/specs" "$SOURCE_COPY/expected" "$JOB"
	"${TIME_LIMIT[@]}" "$PG_TEST_TOOLS/isolation/pg_isolation_regress" \
		--bindir="$PG_BIN" --inputdir="$JOB" --outputdir="$JOB/keep" \
		--load-extension=vector --load-extension=ooddiskann "$@"
}

# The driver's wording changed in PostgreSQL 16.
driver_passed() {
	grep -Eq "^(test $1 +\.\.\. ok|ok +[0-9]+ +- $1) " "$JOB/driver"
}

server_crashed() {
	grep -q 'terminating any other active server processes' "$CLUSTER_LOG"
}

# compare_outputs DRIVER FILE...: gives a verdict on each FILE.
compare_outputs() {
	local driver=$1 file name names=() result status=0 differing=0
	shift
	for file; do
		name=$(basename "${file%.*}")
		names+=("$name")
		# The drivers give up on a test that has nothing to be compared with.
		touch "$SOURCE_COPY/expected/$name.out"
	done
	cluster_start fsync=off
	"$driver" "${names[@]}" &>"$JOB/driver" || status=$?
	cluster_stop
	cp "$CLUSTER_LOG" "$JOB/keep"

	for file; do
		name=$(basename "${file%.*}")
		result=$JOB/keep/results/$name.out
		if driver_passed "$name"; then
			verdict ok "$file"
			continue
		fi
		differing=1
		if [[ -n $ACCEPT && -s $result ]] && ! server_crashed &&
			! grep -Eq 'test process (exited|was terminated)|^timeout:' "$JOB/driver"; then
			diff -u "$SOURCE_COPY/expected/$name.out" "$result" >&3 || true
			install -D -m 644 "$result" "$REPO/expected/$name.out"
			verdict ok "$file" accepted
		else
			verdict FAILED "$file"
		fi
	done

	cat "$JOB/driver"
	[[ ! -e $JOB/keep/regression.diffs ]] || head -n 200 "$JOB/keep/regression.diffs"
	if server_crashed; then
		grep -E -B3 -A2 'TRAP|PANIC|terminated by signal' "$CLUSTER_LOG" | head -n 40
		return 1
	fi
	((status == 0 || differing))
}
