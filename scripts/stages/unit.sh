# shellcheck shell=bash
# The tests that need no server.

# unit_test PROGRAM VARIANT [EMULATOR...]: see test/unit/Makefile for variants.
unit_test() {
	local program=$1 variant=$2 directory
	shift 2
	directory=$(postgres_id)-unit-$variant
	make_in "$directory" test/unit/Makefile PG_CONFIG="$PG_CONFIG" VARIANT="$variant" "$program"
	UBSAN_OPTIONS=print_stacktrace=1 "${TIME_LIMIT[@]}" \
		prove --norc --failures --comments ${VERBOSE:+--verbose} \
		--exec "${*:-env}" "$BUILD/$directory/$program"
	[[ -z $VERBOSE ]] || cat "$JOB/log" >&3
	skip_if_declined
}

# Only the kernels differ between CPUs, and only x86-64 hosts emulate the rest.
is_emulated() {
	[[ $1 == test/unit/test_kernels.c && $HOSTTYPE == x86_64 ]]
}

queue_unit_test() {
	local program
	program=$(basename "$1" .c)
	job "$1 under ASan and UBSan" unit_test "$program" sanitize
	job "$1" unit_test "$program" plain
	if is_emulated "$1"; then
		job "$1 on aarch64" unit_test "$program" aarch64 qemu-aarch64 -L /usr/aarch64-linux-gnu
		job "$1 without AVX2" unit_test "$program" plain qemu-x86_64 -cpu Nehalem
		job "$1 with only AVX2" unit_test "$program" plain qemu-x86_64 -cpu Haswell
	fi
}

python_test() {
	PYTHONPATH=$REPO/bench PYTHONDONTWRITEBYTECODE=1 "${TIME_LIMIT[@]}" \
		/usr/bin/python3 -m pytest --quiet -p no:cacheprovider "$1"
}
