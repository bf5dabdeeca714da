# shellcheck shell=bash
# A private copy of the server with the extension in it.  PostgreSQL finds its
# libraries and extensions relative to its executable, so nothing has to be
# installed system-wide.

# shellcheck source=scripts/lib/build.sh
source "${BASH_SOURCE[0]%/*}/build.sh"
# shellcheck source=scripts/lib/pgvector.sh
source "${BASH_SOURCE[0]%/*}/pgvector.sh"

STAGE=$SCRATCH/server
# The function that puts the server's files under $STAGE.
COPY_SERVER=copy_server

copy_server() {
	local part directory
	for part in bindir pkglibdir sharedir; do
		directory=$("$PG_CONFIG" "--$part")
		mkdir -p "$STAGE$directory"
		# Links are followed, or installing could write through one.
		tar -C "$directory" -ch --hard-dereference --ignore-failed-read \
			--exclude=./bitcode --exclude=./man --exclude='ooddiskann*' . |
			tar -C "$STAGE$directory" -x --no-same-owner
	done
}

# Builds and stages the extension, after need_postgres.  Sets PG_BIN to the
# copy's programs and puts them first on PATH.
stage_server() {
	need_pgvector
	"$COPY_SERVER"
	[[ -z $PGVECTOR_FILES ]] || cp -R "$PGVECTOR_FILES/." "$STAGE"
	build_extension install DESTDIR="$STAGE" >&2 || die "the extension does not build"
	chmod -R a+rX "$STAGE"
	PG_BIN=$STAGE$("$PG_CONFIG" --bindir)
	PATH=$PG_BIN:$PATH
}
