# PostgreSQL with pgvector and ooddiskann, or with "--target extension" the
# extension alone, for CloudNativePG.  docs/installing.md has the commands.
#
# BASE is an official postgres image of the Debian kind, which sets PG_MAJOR.
ARG BASE=postgres:18-trixie

# libaio-dev is small, and brings the library, whose package's name varies.
FROM $BASE AS libraries
RUN apt-get update \
	&& apt-get install --yes --no-install-recommends \
		"postgresql-$PG_MAJOR-pgvector" libopenblas0-pthread libaio-dev \
	&& rm -rf /var/lib/apt/lists/*

FROM libraries AS build
RUN apt-get update \
	&& apt-get install --yes --no-install-recommends \
		gcc make libc6-dev "postgresql-server-dev-$PG_MAJOR"
WORKDIR /source
COPY Makefile ooddiskann.control LICENSE ./
COPY sql/ooddiskann--*.sql sql/
COPY src src
RUN make -j"$(nproc)" install DESTDIR=/installed PG_CONFIG="/usr/lib/postgresql/$PG_MAJOR/bin/pg_config"

# CloudNativePG's server has the C library and libgcc, but none of these.
RUN mkdir -p /extension/system /extension/licenses \
	&& cp -R "/installed/usr/lib/postgresql/$PG_MAJOR/lib" /extension/lib \
	&& cp -R "/installed/usr/share/postgresql/$PG_MAJOR" /extension/share \
	&& cp LICENSE /extension/licenses/ooddiskann \
	&& openblas=$(echo /usr/lib/*/libopenblas.so.0) \
	&& cp -L "$openblas" /extension/system \
	&& ldd "$openblas" /extension/lib/ooddiskann.so \
		| awk '/lib(aio|gfortran|quadmath)/ { print $3 }' | xargs cp -Lt /extension/system \
	&& for copyright in /usr/share/doc/libopenblas0-pthread /usr/share/doc/libgfortran5 /usr/share/doc/libaio1*; \
		do cp "$copyright/copyright" "/extension/licenses/${copyright##*/}" || exit; done

FROM scratch AS extension
COPY --from=build /extension /

FROM libraries AS server
COPY --from=build /installed /
