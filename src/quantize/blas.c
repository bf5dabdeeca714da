/*
 * blas.c
 *	  Loading OpenBLAS without letting it start threads.
 *
 * OpenBLAS starts its pool as it is loaded, and those threads would take the
 * server's signals.  Only the environment can prevent that, so the library
 * cannot be linked.
 */
#ifndef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 200809L
#endif

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "quantize/blas.h"
#include "quantize/quantizer.h"

#define THREADS_VARIABLE "OPENBLAS_NUM_THREADS"

Blas blas;

static bool loaded;
static char failure[256];

static void *
open_library(const char *name)
{
	void *library = dlopen(name, RTLD_NOW | RTLD_LOCAL);

	if (library == NULL)
		(void) snprintf(failure, sizeof(failure), "%s", dlerror());
	return library;
}

/* Some distributions build OpenBLAS without LAPACK. */
static bool
find_routine(void *openblas, const char *name, void *pointer)
{
	void *routine = dlsym(openblas, name);

	if (routine == NULL)
	{
		void *lapack = open_library("liblapack.so.3");

		if (lapack == NULL)
			return false;
		routine = dlsym(lapack, name);
	}
	if (routine == NULL)
		(void) snprintf(failure, sizeof(failure),
						"neither OpenBLAS nor LAPACK has %s", name);
	memcpy(pointer, &routine, sizeof(routine));
	return routine != NULL;
}

#define FIND(name) find_routine(openblas, #name "_", &blas.name)

/*
 * OpenBLAS keeps the buffers that it maps, and if the system refuses one it
 * tries again for ever.  So we first see that as much can be had.
 */
static bool
has_room(size_t megabytes)
{
	void *volatile room = malloc((megabytes + 1) * 1024 * 1024);
	bool granted = room != NULL;

	free(room);
	return granted;
}

/* Later versions map one buffer as they are loaded. */
bool
blas_has_room_to_load(void)
{
	return loaded || has_room(BLAS_CODE_MEGABYTES + BLAS_BUFFER_MEGABYTES);
}

static const char *
load(void)
{
	void *openblas = open_library("libopenblas.so.0");
	void (*set_threads)(int);

	if (openblas == NULL)
		return failure;

	loaded = FIND(strmm) && FIND(strsm) && FIND(ssyrk) && FIND(spotrf) &&
			 FIND(ssygst) && FIND(ssytrd) && FIND(sstedc) && FIND(sormtr) &&
			 find_routine(openblas, "openblas_set_num_threads", &set_threads);
	if (!loaded)
		return failure;

	/* An OpenMP build ignores the variable and starts threads when used. */
	set_threads(1);
	return NULL;
}

/* The programs that a backend starts must get the server's environment. */
const char *
quantizer_load_blas(void)
{
	const char *problem = "out of memory";
	const char *setting = getenv(THREADS_VARIABLE);
	char *saved;

	if (loaded)
		return NULL;
	saved = setting ? strdup(setting) : NULL;
	if ((setting == NULL || saved != NULL) &&
		setenv(THREADS_VARIABLE, "1", 1) == 0)
	{
		problem = load();
		if ((saved ? setenv(THREADS_VARIABLE, saved, 1)
				   : unsetenv(THREADS_VARIABLE)) != 0)
			problem = "out of memory";
	}
	free(saved);
	return problem;
}

/*
 * Makes OpenBLAS take its working buffer now.  Call this between loading and
 * the first routine; false means out of memory.
 */
bool
blas_reserve_buffer(void)
{
	static bool reserved;
	const int one = 1;
	float matrix = 1;
	int info;

	if (reserved)
		return true;
	if (!has_room(BLAS_BUFFER_MEGABYTES))
		return false;
	blas.spotrf("L", &one, &matrix, &one, &info, 1);
	reserved = true;
	return true;
}
