/*
 * blas.h
 *	  The routines that we take from OpenBLAS, by their Fortran interface.
 *
 * Matrices are column-major.  The trailing arguments are the lengths of the
 * character arguments, which Fortran passes unseen.
 */
#ifndef BLAS_H
#define BLAS_H

#include <stdbool.h>
#include <stddef.h>

/* What OpenBLAS maps on x86-64; elsewhere it takes less. */
#define BLAS_CODE_MEGABYTES 48
#define BLAS_BUFFER_MEGABYTES 128

typedef void BlasTriangular(const char *side, const char *uplo,
							const char *trans, const char *diag, const int *m,
							const int *n, const float *alpha, const float *a,
							const int *lda, float *b, const int *ldb, size_t,
							size_t, size_t, size_t);

typedef struct Blas
{
	BlasTriangular *strmm;
	BlasTriangular *strsm;
	void (*ssyrk)(const char *uplo, const char *trans, const int *n,
				  const int *k, const float *alpha, const float *a,
				  const int *lda, const float *beta, float *c, const int *ldc,
				  size_t, size_t);
	void (*spotrf)(const char *uplo, const int *n, float *a, const int *lda,
				   int *info, size_t);
	void (*ssygst)(const int *itype, const char *uplo, const int *n, float *a,
				   const int *lda, const float *b, const int *ldb, int *info,
				   size_t);
	void (*ssytrd)(const char *uplo, const int *n, float *a, const int *lda,
				   float *d, float *e, float *tau, float *work,
				   const int *lwork, int *info, size_t);
	void (*sstedc)(const char *compz, const int *n, float *d, float *e,
				   float *z, const int *ldz, float *work, const int *lwork,
				   int *iwork, const int *liwork, int *info, size_t);
	void (*sormtr)(const char *side, const char *uplo, const char *trans,
				   const int *m, const int *n, float *a, const int *lda,
				   const float *tau, float *c, const int *ldc, float *work,
				   const int *lwork, int *info, size_t, size_t, size_t);
} Blas;

/* Valid once quantizer_load_blas() has succeeded. */
extern Blas blas;

extern bool blas_has_room_to_load(void);
extern bool blas_reserve_buffer(void);

#endif /* BLAS_H */
