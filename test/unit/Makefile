# Builds the unit tests in the current directory; scripts/test runs them.
#
#     make -f path/to/test/unit/Makefile [VARIANT=plain|sanitize|aarch64] [PROGRAM]
#
# Give each variant a directory of its own.

MAKEFILE := $(firstword $(MAKEFILE_LIST))
ROOT := $(dir $(MAKEFILE))../..
in_root = $(sort $(patsubst $(ROOT)/%,%,$(wildcard $(addprefix $(ROOT)/,$(1)))))
objects = $(patsubst %.c,objects/%.o,$(call in_root,$(1)))

VARIANT ?= plain
PG_CONFIG ?= pg_config

CC = gcc
CPPFLAGS = -I$(ROOT)/src -D_GNU_SOURCE -MMD -MP
CFLAGS = -std=gnu11 -g -O2 -ftree-vectorize -fno-math-errno -fno-strict-aliasing \
	-pthread -Wall -Wmissing-prototypes -Wpointer-arith -Wvla -Werror
LDLIBS = -lm -ldl

ifeq ($(VARIANT),sanitize)
CFLAGS += -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
else ifeq ($(VARIANT),aarch64)
CC = aarch64-linux-gnu-gcc
else ifneq ($(VARIANT),plain)
$(error unknown VARIANT "$(VARIANT)")
endif

TESTS = $(basename $(notdir $(call in_root,test/unit/test_*.c)))
FUZZERS = $(basename $(notdir $(call in_root,test/unit/fuzz_*.c)))

SERVER_FREE = $(call objects,$(foreach layer,team kernels quantize graph,src/$(layer)/*.c))
SERVER_FREE += $(call objects,src/search/stopping.c src/executor/score.c)
# These use the server's headers and support libraries, but no running server.
PAGE_CHECK = $(call objects,src/storage/page_check.c src/storage/crc.c src/storage/format*.c \
	src/storage/outliers.c src/metric/metric.c src/search/curves.c \
	src/maintain/policy.c src/executor/choice.c)
STORAGE_TESTS = test_crc test_layout test_outliers test_curves test_policy test_choice

.PHONY: all
all: $(TESTS) $(FUZZERS)

$(TESTS): %: objects/test/unit/%.o $(SERVER_FREE)
	$(CC) $(CFLAGS) -o $@ $^ $(LDLIBS)

$(FUZZERS): %: objects/test/unit/%.o $(PAGE_CHECK) \
		$(call objects,src/kernels/*.c src/search/stopping.c)
	$(CC) $(CFLAGS) -o $@ $^ -L$(shell $(PG_CONFIG) --pkglibdir) \
		-L$(shell $(PG_CONFIG) --libdir) -lpgcommon -lpgport $(LDLIBS)

$(STORAGE_TESTS): $(PAGE_CHECK)
$(STORAGE_TESTS): LDLIBS += -L$(shell $(PG_CONFIG) --pkglibdir) \
	-L$(shell $(PG_CONFIG) --libdir) -lpgcommon -lpgport

$(PAGE_CHECK) $(patsubst %,objects/test/unit/%.o,$(STORAGE_TESTS) $(FUZZERS)): \
	CPPFLAGS += -isystem $(shell $(PG_CONFIG) --includedir-server)

objects/%.o: $(ROOT)/%.c $(MAKEFILE)
	@mkdir -p $(@D)
	$(CC) $(CPPFLAGS) $(CFLAGS) -c -o $@ $<

-include $(wildcard objects/*/*/*.d)
