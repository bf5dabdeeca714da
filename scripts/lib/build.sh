# shellcheck shell=bash
# Building the extension outside the source tree, incrementally.

# shellcheck source=scripts/lib/postgres.sh
source "${BASH_SOURCE[0]%/*}/postgres.sh"

BUILD=$(realpath -m "${OODDISKANN_BUILD:-$REPO/build}")

# make_in NAME MAKEFILE [ARGUMENT...]: runs make in $BUILD/NAME, one caller at a
# time.  MAKEFILE is relative to the checkout.  make cannot handle spaces in
# file names, so it sees the checkout through a link.
make_in() {
	local directory=$BUILD/$1 makefile=$2
	shift 2
	mkdir -p "$directory"
	(
		flock 9
		if [[ $(readlink "$directory/checkout") != "$REPO" ]]; then
			find "$directory" -mindepth 1 -delete
			ln -s "$REPO" "$directory/checkout"
		fi
		make -s -C "$directory" -f "checkout/$makefile" -j"$(nproc)" "$@" 9>&-
	) 9>"$directory.lock"
}

# build_extension [MAKE-ARGUMENT...]: each server has a directory of its own.
build_extension() {
	make_in "$(postgres_id)" Makefile PG_CONFIG="$PG_CONFIG" "$@"
}
