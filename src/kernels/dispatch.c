/*
 * dispatch.c
 *	  Which versions of the kernels this CPU runs.
 */
#include <stdbool.h>
#include <string.h>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

#include "kernels/versions.h"

#if defined(__x86_64__)

/* The builtin also checks that the system saves the wide registers. */
static bool
runs_avx2(void)
{
	unsigned eax, ebx, ecx, edx;

	/* Not every compiler's builtin knows F16C. */
	return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
		   __get_cpuid(1, &eax, &ebx, &ecx, &edx) && (ecx & bit_F16C) != 0;
}

static bool
runs_avx512(void)
{
	return runs_avx2() && __builtin_cpu_supports("avx512f") &&
		   __builtin_cpu_supports("avx512bw") &&
		   __builtin_cpu_supports("avx512dq") &&
		   __builtin_cpu_supports("avx512vl");
}

#endif

int
kernels_available(Kernels versions[KERNEL_VERSIONS])
{
	int count = 0;

	versions[count++] = kernels_scalar();
#if defined(__x86_64__)
	if (runs_avx2())
		versions[count++] = kernels_avx2();
	if (runs_avx512())
		versions[count++] = kernels_avx512();
	if (runs_avx512() && __builtin_cpu_supports("avx512vnni"))
		versions[count++] = kernels_avx512_vnni();
#elif defined(__aarch64__)
	versions[count++] = kernels_neon();
#endif
	return count;
}

void
kernels_select(void)
{
	Kernels versions[KERNEL_VERSIONS];

	kernels = versions[kernels_available(versions) - 1];
}

bool
kernels_select_named(const char *name)
{
	Kernels versions[KERNEL_VERSIONS];
	int count = kernels_available(versions);

	for (int i = 0; i < count; i++)
	{
		if (strcmp(versions[i].name, name) == 0)
		{
			kernels = versions[i];
			return true;
		}
	}
	return false;
}
