/*
 * direct_io.c
 *	  Batches of O_DIRECT reads of an index's file, through libaio.
 *
 * No failed read is an error: the caller reads through shared buffers
 * instead, and the server then reports whatever is really wrong.
 */
#include "postgres.h"

#include "storage/direct_io.h"

#ifdef USE_LIBAIO

#include <fcntl.h>
#include <libaio.h>
#include <unistd.h>

#include "utils/wait_event.h"

#include "compat.h"

/* Descriptors kept open; segment n has place n % OPEN_SEGMENTS. */
#define OPEN_SEGMENTS 64

#define QUEUE_DEPTH (2 * MAX_BATCH)

struct DirectFile
{
	char *path;
	int descriptors[OPEN_SEGMENTS]; /* or -1 */
	BlockNumber segments[OPEN_SEGMENTS];
	MemoryContextCallback closer;
};

/* Destroying a context takes tens of milliseconds, so it lasts until exit. */
static io_context_t aio_context;
static int in_flight;		 /* over all of this backend's files */
static int open_descriptors; /* likewise */

/* Waits for at least one read, whoever submitted it. */
static void
reap(void)
{
	struct io_event events[QUEUE_DEPTH];
	int count;

	pgstat_report_wait_start(WAIT_EVENT_DATA_FILE_READ);
	count = io_getevents(aio_context, 1, QUEUE_DEPTH, events, NULL);
	pgstat_report_wait_end();

	/* The kernel may still write to memory that an ERROR would free. */
	if (count < 0 && count != -EINTR)
		elog(PANIC, "io_getevents failed: %s", strerror(-count));
	for (int i = 0; i < count; i++, in_flight--)
		((DirectRead *) events[i].data)->state =
			events[i].res == BLCKSZ ? DIRECT_ARRIVED : DIRECT_FAILED;
}

static void
close_place(DirectFile *file, int place)
{
	if (file->descriptors[place] < 0)
		return;
	close(file->descriptors[place]);
	ReleaseExternalFD();
	open_descriptors--;
	file->descriptors[place] = -1;
}

/* Runs before the memory context frees the pages being read. */
static void
close_all(void *file)
{
	while (in_flight > 0)
		reap();
	for (int place = 0; place < OPEN_SEGMENTS; place++)
		close_place(file, place);
}

/* Returns NULL if libaio refuses.  The file closes with its memory context. */
DirectFile *
direct_open(Relation index)
{
	DirectFile *file;

	if (aio_context == 0 && io_setup(QUEUE_DEPTH, &aio_context) != 0)
		return NULL;

	file = palloc(sizeof(DirectFile));
	file->path =
		compat_relation_path(RelationLocator(index), index->rd_backend);
	memset(file->descriptors, -1, sizeof(file->descriptors));
	file->closer = (MemoryContextCallback) {.func = close_all, .arg = file};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, &file->closer);
	return file;
}

/* Returns -1 rather than close a descriptor whose bit is set in *in_use. */
static int
descriptor_for(DirectFile *file, BlockNumber block, uint64 *in_use)
{
	BlockNumber segment = block / RELSEG_SIZE;
	int place = (int) (segment % OPEN_SEGMENTS);
	uint64 bit = UINT64CONST(1) << place;
	char path[MAXPGPATH];

	if (file->descriptors[place] < 0 || file->segments[place] != segment)
	{
		if (*in_use & bit)
			return -1;
		close_place(file, place);

		/* Half of what the server allows: foreign servers need some too. */
		if (open_descriptors >= max_safe_fds / 6 || !AcquireExternalFD())
			return -1;

		if (segment == 0)
			strlcpy(path, file->path, sizeof(path));
		else
			snprintf(path, sizeof(path), "%s.%u", file->path, segment);
		file->segments[place] = segment;
		file->descriptors[place] = open(path, O_RDONLY | O_DIRECT | O_CLOEXEC);
		if (file->descriptors[place] < 0)
			ReleaseExternalFD();
		else
			open_descriptors++;
	}
	*in_use |= bit;
	return file->descriptors[place];
}

/* Starts up to MAX_BATCH reads, and returns how many; the others fail. */
int
direct_submit(DirectFile *file, DirectRead **reads, int count)
{
	struct iocb requests[MAX_BATCH];
	struct iocb *batch[MAX_BATCH];
	uint64 in_use = 0;
	int prepared = 0;
	int started;

	while (in_flight + count > QUEUE_DEPTH)
		reap();
	for (int i = 0; i < count; i++)
	{
		int descriptor = descriptor_for(file, reads[i]->block, &in_use);

		reads[i]->state = DIRECT_FAILED;
		if (descriptor < 0)
			continue;
		io_prep_pread(&requests[i], descriptor, reads[i]->page, BLCKSZ,
					  (long long) (reads[i]->block % RELSEG_SIZE) * BLCKSZ);
		requests[i].data = reads[i];
		batch[prepared++] = &requests[i];
	}

	/* It can wait for as long as the reads take. */
	pgstat_report_wait_start(WAIT_EVENT_DATA_FILE_READ);
	started = prepared > 0 ? io_submit(aio_context, prepared, batch) : 0;
	pgstat_report_wait_end();
	for (int i = 0; i < started && i < prepared; i++, in_flight++)
		((DirectRead *) batch[i]->data)->state = DIRECT_PENDING;
	return Max(started, 0);
}

void
direct_wait(const DirectRead *read)
{
	while (read->state == DIRECT_PENDING)
		reap();
}

#else /* !USE_LIBAIO */

DirectFile *
direct_open(Relation index)
{
	return NULL;
}

int
direct_submit(DirectFile *file, DirectRead **reads, int count)
{
	return 0;
}

void
direct_wait(const DirectRead *read)
{
}

#endif
