/*
 * subtransaction.c
 *	  Work that may fail without failing the command.
 */
#include "postgres.h"

#include "access/xact.h"
#include "pgstat.h"
#include "utils/resowner.h"

#include "backend/internals.h"
#include "backend/subtransaction.h"

/* The abort of a subtransaction ends the command's progress report. */
static void
restore_progress(const ProgressReport *before)
{
	if (before->command == PROGRESS_COMMAND_INVALID)
		return;
	pgstat_progress_start_command(before->command, before->target);
	for (int i = 0; i < PGSTAT_NUM_PROGRESS_PARAM; i++)
		pgstat_progress_update_param(i, before->parameters[i]);
}

/*
 * Runs "work" in a subtransaction, in the current memory context, and returns
 * its error or NULL.  A cancellation is thrown on.  Not in parallel mode.
 */
ErrorData *
try_in_subtransaction(void (*work)(void *arg), void *arg)
{
	MemoryContext context = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	ProgressReport before = current_progress_report();
	ErrorData *volatile error = NULL;

	BeginInternalSubTransaction(NULL);
	MemoryContextSwitchTo(context);
	PG_TRY();
	{
		work(arg);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);
		error = CopyErrorData();
		FlushErrorState();
		RollbackAndReleaseCurrentSubTransaction();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(context);
	CurrentResourceOwner = owner;
	if (error == NULL)
		return NULL;

	if (ERRCODE_TO_CATEGORY(error->sqlerrcode) ==
		ERRCODE_OPERATOR_INTERVENTION)
		ReThrowError(error);
	restore_progress(&before);
	return error;
}
