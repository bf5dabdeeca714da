/*
 * threads.h
 *	  A team whose members are threads.
 */
#ifndef TEST_THREADS_H
#define TEST_THREADS_H

#include <pthread.h>
#include <stdlib.h>

#include "team/team.h"

typedef void (*TeamWork)(Team *team, void *argument);

typedef struct Thread
{
	Team team;
	pthread_t id;
	TeamWork work;
	void *argument;
} Thread;

static pthread_barrier_t thread_barrier;

static inline void
thread_wait(Team *team)
{
	(void) team;
	pthread_barrier_wait(&thread_barrier);
}

static inline void *
thread_main(void *self)
{
	Thread *thread = self;

	thread->work(&thread->team, thread->argument);
	return NULL;
}

/* Returns when each of "size" members, sharing "memory", has done the work. */
static inline void
threads_run(int size, char *memory, size_t capacity, TeamWork work,
			void *argument)
{
	Thread *threads = calloc(size, sizeof(Thread));
	TeamCounters counters = {0};

	pthread_barrier_init(&thread_barrier, NULL, size);
	for (int rank = 0; rank < size; rank++)
	{
		threads[rank] = (Thread) {.team = {.rank = rank,
										   .size = size,
										   .memory = memory,
										   .capacity = capacity,
										   .counters = &counters,
										   .wait = thread_wait},
								  .work = work,
								  .argument = argument};
		pthread_create(&threads[rank].id, NULL, thread_main, &threads[rank]);
	}
	for (int rank = 0; rank < size; rank++)
		pthread_join(threads[rank].id, NULL);
	pthread_barrier_destroy(&thread_barrier);
	free(threads);
}

#endif /* TEST_THREADS_H */
