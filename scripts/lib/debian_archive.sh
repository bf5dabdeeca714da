# shellcheck shell=bash
# Reaching other Debian releases without touching this machine's apt sources.

# shellcheck source=scripts/lib/packages.sh
source "${BASH_SOURCE[0]%/*}/packages.sh"

shopt -s extglob

DEBIAN_KEYRING=/usr/share/keyrings/debian-archive-keyring.gpg

listed_debian_mirror() {
	# shellcheck disable=SC2016
	apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' |
		sed -n 1p
}

# Prints the Debian mirror that this machine uses, or $DEBIAN_MIRROR.
debian_mirror() {
	local mirror=${DEBIAN_MIRROR:-$(listed_debian_mirror)}
	if [[ -z $mirror ]]; then
		apt_refresh
		mirror=$(listed_debian_mirror)
	fi
	[[ -n $mirror ]] || die "apt lists no Debian mirror; name one in DEBIAN_MIRROR"
	echo "$mirror"
}

# fetch_source SUITE PACKAGE DIRECTORY: unpacks the upstream part of a Debian
# source package into DIRECTORY.
fetch_source() {
	local suite=$1 package=$2 target=$3 apt mirror options
	need_packages debian-archive-keyring bzip2 xz-utils
	mirror=$(debian_mirror)
	apt=$(mktemp -d "$SCRATCH/apt.XXXXXX")
	mkdir -p "$apt"/{lists/partial,cache,sources.list.d} "$target"
	echo "deb-src [signed-by=$DEBIAN_KEYRING] $mirror $suite main" >"$apt/sources.list"
	options=(
		-o Dir::Etc::SourceList="$apt/sources.list"
		-o Dir::Etc::SourceParts="$apt/sources.list.d"
		-o Dir::State::Lists="$apt/lists"
		-o Dir::Cache="$apt/cache"
	)
	quietly apt-get "${options[@]}" update
	quietly env -C "$apt" apt-get "${options[@]}" source --download-only "$package"
	tar -xf "$apt/$package"_*.orig.tar.@(gz|bz2|xz) -C "$target" \
		--strip-components=1 --no-same-owner
}
