/*
 * spill.c
 *	  Arrays of records in temporary files that all build processes share.
 *
 * BufFile will not do: several processes write to one file, at any place.
 */
#include "postgres.h"

#include <fcntl.h>

#include "miscadmin.h"
#include "utils/wait_event.h"

#include "create/spill.h"

/* Bytes in one system call, between two chances to cancel. */
#define MAX_TRANSFER ((Size) 8 * 1024 * 1024)

/* The leader creates every file before any worker starts. */
Spill
spill_open(FileSet *files, int number, Size record_size, bool create)
{
	char name[32];
	Spill spill = {.record_size = record_size};

	snprintf(name, sizeof(name), "ooddiskann.%d", number);
	spill.file =
		create ? FileSetCreate(files, name) : FileSetOpen(files, name, O_RDWR);
	if (spill.file <= 0)
		ereport(ERROR, errcode_for_file_access(),
				errmsg("could not open temporary file \"%s\": %m", name));
	return spill;
}

void
spill_write(const Spill *spill, uint64 first, Size count, const void *records)
{
	Size size = count * spill->record_size;

	for (Size done = 0; done < size;)
	{
		int written =
			(int) FileWrite(spill->file, (char *) records + done,
							(int) Min(size - done, MAX_TRANSFER),
							(off_t) (first * spill->record_size + done),
							WAIT_EVENT_BUFFILE_WRITE);

		if (written <= 0)
			ereport(
				ERROR, errcode_for_file_access(),
				errmsg("could not write to file \"%s\": %m",
					   FilePathName(spill->file)),
				errhint("Check free disk space, or set temp_tablespaces."));
		done += written;
		CHECK_FOR_INTERRUPTS();
	}
}

/* Records that were never written come back as zeros. */
void
spill_read(const Spill *spill, uint64 first, Size count, void *records)
{
	Size size = count * spill->record_size;

	for (Size done = 0; done < size;)
	{
		int got = (int) FileRead(spill->file, (char *) records + done,
								 (int) Min(size - done, MAX_TRANSFER),
								 (off_t) (first * spill->record_size + done),
								 WAIT_EVENT_BUFFILE_READ);

		if (got < 0)
			ereport(ERROR, errcode_for_file_access(),
					errmsg("could not read file \"%s\": %m",
						   FilePathName(spill->file)));
		if (got == 0)
		{
			memset((char *) records + done, 0, size - done);
			return;
		}
		done += got;
		CHECK_FOR_INTERRUPTS();
	}
}

/* Frees the disk and the OS cache of records that nobody will read again. */
void
spill_discard(const Spill *spill)
{
	if (FileTruncate(spill->file, 0, WAIT_EVENT_BUFFILE_TRUNCATE) < 0)
		ereport(ERROR, errcode_for_file_access(),
				errmsg("could not truncate file \"%s\": %m",
					   FilePathName(spill->file)));
}

/* How many of the places, from the first, ascend within a block's length. */
static Size
span_length(const Spill *spill, const uint32 *places, Size count)
{
	Size length = 1;

	Assert(spill->record_size <= BLCKSZ);
	while (length < count && places[length] > places[length - 1] &&
		   places[length] - places[0] < BLCKSZ / spill->record_size)
		length++;
	return length;
}

/* Reads across small gaps, which costs less than a system call for each. */
void
spill_gather(const Spill *spill, const uint32 *places, Size count,
			 void *records)
{
	Size size = spill->record_size;
	PGAlignedBlock span;

	for (Size first = 0, end; first < count; first = end)
	{
		end = first + span_length(spill, places + first, count - first);
		spill_read(spill, places[first], places[end - 1] - places[first] + 1,
				   span.data);
		for (Size i = first; i < end; i++)
			memcpy((char *) records + i * size,
				   span.data + (places[i] - places[first]) * size, size);
	}
}

/* Rewrites small gaps, so nobody else may write between the places. */
void
spill_scatter(const Spill *spill, const uint32 *places, Size count,
			  const void *records)
{
	Size size = spill->record_size;
	PGAlignedBlock span;

	for (Size first = 0, end; first < count; first = end)
	{
		Size spanned;

		end = first + span_length(spill, places + first, count - first);
		spanned = places[end - 1] - places[first] + 1;
		if (spanned > end - first)
			spill_read(spill, places[first], spanned, span.data);
		for (Size i = first; i < end; i++)
			memcpy(span.data + (places[i] - places[first]) * size,
				   (const char *) records + i * size, size);
		spill_write(spill, places[first], spanned, span.data);
	}
}
