# shellcheck shell=bash
# The code of docs/frameworks.md, against the libraries themselves.

install_frameworks() {
	say "Installing the Python packages of test/frameworks"
	quietly /usr/bin/python3 -m venv "$1"
	quietly "$1/bin/pip" install --no-deps --only-binary=:all: --no-compile \
		--requirement=test/frameworks/requirements.txt
	quietly "$1/bin/pip" check
}

# Sets FRAMEWORKS_PYTHON to an interpreter that has them.
need_frameworks() {
	local entry
	entry=frameworks/$({ /usr/bin/python3 -V && cat test/frameworks/requirements.txt; } |
		sha256sum | cut -c1-16)
	cached "$entry" install_frameworks
	FRAMEWORKS_PYTHON=$CACHE/$entry/bin/python
}

# A test reads from the server's log the plans of the queries that a library sent.
framework_test() {
	local status=0
	cluster_start fsync=off session_preload_libraries=auto_explain \
		auto_explain.log_min_duration=0 auto_explain.log_format=json
	SERVER_LOG=$CLUSTER_LOG PYTHONPATH=$REPO/bench PYTHONPYCACHEPREFIX=$BUILD/pycache \
		HAYSTACK_TELEMETRY_ENABLED=false LANGSMITH_TRACING=false LANGSMITH_TRACING_V2=false \
		LANGCHAIN_TRACING_V2=false OPENBLAS_NUM_THREADS=1 "${TIME_LIMIT[@]}" \
		"$FRAMEWORKS_PYTHON" -m pytest --quiet --tb=short -rP -p no:cacheprovider "$1" || status=$?
	cluster_stop
	((status == 0)) || cp "$CLUSTER_LOG" "$JOB/keep"
	[[ -z $VERBOSE ]] || cat "$JOB/log" >&3
	return "$status"
}
