# shellcheck shell=bash
# The linters.  Paths are relative to the checkout, the current directory.

# Formatting and findings change between LLVM releases.  Debian 12 and 13 and
# Ubuntu 24.04 all have this one.
LLVM_VERSION=19

# llvm_tool NAME: prints the package, which is also the program.
llvm_tool() {
	if command -v "$1-$LLVM_VERSION" >/dev/null || package_available "$1-$LLVM_VERSION"; then
		echo "$1-$LLVM_VERSION"
	else
		echo "$1"
	fi
}

# project_files [FIND-TEST...]
project_files() {
	find . \( -name .git -o -name node_modules -o -name 'tmp_check*' -o -path ./build \
		-o -path "./${BUILD#"$REPO"/}" \) -prune -o -type f "$@" -printf '%P\n' | sort
}

# files_in_language EXTENSION INTERPRETER-PATTERN
files_in_language() {
	project_files -name "*.$1"
	# shellcheck disable=SC2016
	project_files ! -name '*.*' | xargs -rd '\n' \
		awk -v pattern="^#!.*[/ ]($2)\$" '$0 ~ pattern { print FILENAME } { nextfile }'
}

# The second build covers the code that stands in for libaio.
lint_compile() {
	make_in "$(postgres_id)-werror" Makefile PG_CONFIG="$PG_CONFIG" COPT=-Werror
	make_in "$(postgres_id)-werror-noaio" Makefile PG_CONFIG="$PG_CONFIG" \
		COPT='-Werror -O0' with_libaio=no
}

lint_layers() {
	awk -f scripts/lib/check-layers.awk src/README.md src/*/*.[ch]
}

lint_format() {
	[[ -z $ACCEPT ]] || "$CLANG_FORMAT" -i "$@"
	"$CLANG_FORMAT" --dry-run --Werror "$@"
}

# Assertions tell the analyzer what cannot happen.
lint_tidy() {
	"$CLANG_TIDY" --quiet "$1" -- -std=gnu11 -Wall -Isrc -D_GNU_SOURCE -DUSE_LIBAIO \
		-DUSE_ASSERT_CHECKING -isystem "$("$PG_CONFIG" --includedir-server)"
}

lint_shellcheck() {
	files_in_language sh 'bash|sh' | xargs -d '\n' shellcheck
}

lint_flake8() {
	files_in_language py python3 | xargs -d '\n' /usr/bin/python3 -m flake8
}

# Which libraries carry types differs between releases, so an "ignore" that one
# needs is unused in another.
lint_mypy() {
	files_in_language py python3 | grep -v '^test/' |
		xargs -d '\n' /usr/bin/python3 -m mypy --strict --scripts-are-modules \
			--no-warn-unused-ignores --cache-dir="$BUILD/mypy"
}
