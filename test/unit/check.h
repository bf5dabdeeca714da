/*
 * check.h
 *	  TAP output for a unit test program.
 */
#ifndef CHECK_H
#define CHECK_H

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>

static int checks_run;
static int checks_failed;

/* Reports one test, and returns whether it passed. */
static inline bool __attribute__((format(printf, 2, 3)))
check(bool passed, const char *format, ...)
{
	va_list arguments;

	checks_failed += !passed;
	printf("%s %d - ", passed ? "ok" : "not ok", ++checks_run);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	printf("\n");
	(void) fflush(stdout);
	return passed;
}

/* Prints the plan, and returns the program's exit status. */
static inline int
check_done(void)
{
	printf("1..%d\n", checks_run);
	return checks_failed > 0;
}

#endif /* CHECK_H */
