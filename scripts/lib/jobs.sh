# shellcheck shell=bash
# Running tests side by side, and counting their verdicts.

# shellcheck source=scripts/lib/build.sh
source "${BASH_SOURCE[0]%/*}/build.sh"

JOB_SLOTS=${OODDISKANN_TEST_JOBS:-2}
# Goes before a command that could hang.
# shellcheck disable=SC2034
TIME_LIMIT=(timeout --foreground --verbose --kill-after=10 "${OODDISKANN_TEST_TIMEOUT:-900}")
# What a job exits with when its test declined to run.
JOB_SKIPPED=77

job_count=0
mkdir "$SCRATCH/jobs"
: >"$SCRATCH/verdicts"

# verdict ok|FAILED|skipped NAME [NOTE]: a job that holds several tests calls
# this for each.  Any other job gets one verdict, from its exit status.
verdict() {
	echo "$1" >>"$SCRATCH/verdicts"
	[[ -z ${JOB:-} ]] || touch "$JOB/verdict-$1"
	printf '%-7s %s%s\n' "$1" "$2" "${3:+ ($3)}" >&3
}

run_job() {
	local name=$1 start=$SECONDS status
	shift
	set +em
	(
		set -e
		"$@"
	) &>"$JOB/log"
	status=$?
	# End whatever the test left running.
	trap '' TERM
	kill -TERM -- "-$BASHPID"
	if ((status == JOB_SKIPPED)); then
		verdict skipped "$name"
	elif ((status != 0)); then
		[[ -e $JOB/verdict-FAILED ]] || verdict FAILED "$name" "$((SECONDS - start)) s"
	elif ! compgen -G "$JOB/verdict-*" >/dev/null; then
		verdict ok "$name" "$((SECONDS - start)) s"
	fi
	touch "$JOB/finished"
}

# job NAME COMMAND...: runs COMMAND in the background once a slot is free.  It
# has the directory $JOB, and may leave logs worth keeping in $JOB/keep.
job() {
	local JOB
	while (($(jobs -pr | wc -l) >= JOB_SLOTS)); do
		wait -n || true
	done
	printf -v JOB '%s/jobs/%03d' "$SCRATCH" $((++job_count))
	mkdir -p "$JOB/keep"
	echo "$1" >"$JOB/name"
	# A process group for each job lets us stop all that it started.
	set -m
	run_job "$@" </dev/null &
	set +m
}

finish_jobs() {
	wait
	jobs_finished=yes
}

stop_jobs() {
	local pid
	for pid in $(jobs -pr); do
		kill -KILL -- "-$pid" || true
	done
	wait
} 2>/dev/null

show_failure() {
	local name kept
	name=$(<"$1/name")
	kept=$BUILD/failures/${name//[^[:alnum:]._-]/_}
	rm -rf "$kept"
	mkdir -p "$kept"
	cp -R "$1/keep/." "$1/log" "$kept"
	printf '\n===== %s; all of its logs are in %s\n' "$name" "$kept"
	tail -n 300 "$1/log"
}

# Ends the script with the failures' logs and the count.  A run that stopped
# early, or tested nothing, has failed.
report_jobs() {
	local directory passed failed
	stop_jobs
	for directory in "$SCRATCH"/jobs/*; do
		if [[ -e $directory/verdict-FAILED ]]; then
			show_failure "$directory"
		elif [[ -d $directory && ! -e $directory/finished ]]; then
			verdict FAILED "$(<"$directory/name")" stopped
		fi
	done
	if [[ -z ${jobs_finished:-} ]]; then
		verdict FAILED "the run stopped early"
	elif ! grep -qvx skipped "$SCRATCH/verdicts"; then
		verdict FAILED "no test ran"
	fi
	passed=$(grep -cx ok "$SCRATCH/verdicts") || true
	failed=$(grep -cx FAILED "$SCRATCH/verdicts") || true
	echo "$passed passed, $failed failed"
	# shellcheck disable=SC2034
	((failed == 0)) || EXIT_FAILED=yes
}

start_jobs() {
	exec 3>&1
	at_exit report_jobs
}

# skip_if_declined: after prove, turns a "1..0 # SKIP" plan into a skip.
skip_if_declined() {
	! grep -qx 'Result: NOTESTS' "$JOB/log" || exit "$JOB_SKIPPED"
}
