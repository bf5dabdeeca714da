# shellcheck shell=bash
# Building the Dockerfile without a registry, on a base made from a Debian root.

# shellcheck source=scripts/lib/root.sh
source "${BASH_SOURCE[0]%/*}/root.sh"

BASE_IMAGE=localhost/postgres

# Needs neither a daemon nor overlays, and keeps its images under $SCRATCH.
run_buildah() {
	BUILDAH_ISOLATION=chroot buildah --storage-driver=vfs \
		--root="$SCRATCH/images" --runroot="$SCRATCH/images-run" "$@"
}

# Like the official image, it has a server and PG_MAJOR, and no compiler.
make_base_image() {
	local container
	need_packages buildah
	root_open forky
	root_add_layer server bash -c 'source /src/scripts/lib/packages.sh; need_packages postgresql-18'
	container=$(run_buildah from scratch)
	in_root tar -c --one-file-system -C / . | tar -x -C "$(run_buildah mount "$container")"
	run_buildah config --env PG_MAJOR=18 "$container"
	run_buildah commit --quiet --rm "$container" "$BASE_IMAGE" >/dev/null
}

# build_image DIRECTORY TARGET: makes localhost/TARGET.  No layers are cached,
# since vfs would keep a whole copy of the image for each.
build_image() {
	quietly run_buildah build --pull-never --build-arg BASE="$BASE_IMAGE" \
		--target="$2" --tag="localhost/$2" "$1"
}

# image_files IMAGE: prints a directory that holds them.
image_files() {
	run_buildah mount "$(run_buildah from --pull-never "$1")"
}

# root_open_files DIRECTORY: starts a session on an image's files.
root_open_files() {
	root_open forky
	root_lower=$1
}
