EXTENSION = ooddiskann
MODULE_big = ooddiskann

# "make -f path/to/Makefile" builds outside the source tree.
ROOT := $(patsubst %/,%,$(dir $(firstword $(MAKEFILE_LIST))))
in_root = $(sort $(patsubst $(ROOT)/%,%,$(wildcard $(ROOT)/$(1))))

DATA = $(call in_root,sql/ooddiskann--*.sql)
OBJS = $(patsubst %.c,%.o,$(call in_root,src/*/*.c))

REGRESS = $(basename $(notdir $(filter-out sql/ooddiskann--%,$(call in_root,sql/*.sql))))
REGRESS_OPTS = --load-extension=vector --load-extension=ooddiskann

# They start servers of their own, which root may not do.
TAP_TESTS := $(filter-out 0,$(shell id -u))
PROVE_TESTS = test/t/*.pl

PG_CPPFLAGS = -I$(ROOT)/src
PG_CFLAGS = -fno-semantic-interposition -ftree-vectorize -fno-math-errno
SHLIB_LINK = -lm -ldl -Wl,--version-script=$(ROOT)/src/exports.map

PG_CONFIG ?= pg_config

# "make with_libaio=no" leaves direct reads out.
with_libaio ?= $(shell $(CC) -E -include libaio.h -x c /dev/null >/dev/null 2>&1 && echo yes)
ifeq ($(with_libaio),yes)
PG_CPPFLAGS += -DUSE_LIBAIO
SHLIB_LINK += -laio
endif

# The JIT has nothing to inline from an access method.
override with_llvm = no

PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

PG_PROVE_FLAGS += -I test/lib

# Take only sources from the source tree: objects there may be another server's.
srcdir := $(srcdir)
VPATH =
vpath %.c $(ROOT)
vpath %.sql $(ROOT)
vpath %.control $(ROOT)

$(OBJS): $(ROOT)/Makefile $(wildcard $(ROOT)/src/*/*.h) | object-dirs

.PHONY: object-dirs
object-dirs:
	@$(MKDIR_P) $(sort $(dir $(OBJS)))

# The source archive holds the last commit, not the working tree.
DIST = $(EXTENSION)-$(shell sed -n 's/^  "version": "\(.*\)",$$/\1/p' $(ROOT)/META.json)

.PHONY: dist
dist:
	git -C $(ROOT) archive --prefix=$(DIST)/ --output="$(CURDIR)/$(DIST).tar.gz" HEAD
