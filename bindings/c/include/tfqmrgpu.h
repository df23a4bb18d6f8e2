/* bsrsolve's drop-in for the C interface of tfQMRgpu 0.9. Valid C99 and C++.
 *
 * Define cudaStream_t before including this file: by CUDA's headers, or as a 64-bit integer.
 * All arrays are on the host, and letters may be in either case.
 */
#ifndef TFQMRGPU_H
#define TFQMRGPU_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef int32_t tfqmrgpuStatus_t;
typedef void *tfqmrgpuHandle_t;
typedef int *tfqmrgpuBsrsvPlan_t; /* opaque: never dereference it */
typedef int tfqmrgpuDataLayout_t;

/* Compare these with a status modulo TFQMRGPU_CODE_LINE. */
#define TFQMRGPU_STATUS_SUCCESS 0
#define TFQMRGPU_STATUS_LAUNCH_FAILED 2
#define TFQMRGPU_STATUS_NO_INFO_PASSED 3
#define TFQMRGPU_STATUS_ALLOCATION_FAILED 4
#define TFQMRGPU_STATUS_RANDOM_GEN_FAILED 5
#define TFQMRGPU_STATUS_BREAKDOWN 6
#define TFQMRGPU_POINTER_INVALID 7
#define TFQMRGPU_STATUS_MAX_ITERATIONS 9
#define TFQMRGPU_B_HAS_A_ZERO_COLUMN 11
#define TFQMRGPU_BLOCKSIZE_MISSING 12
#define TFQMRGPU_B_IS_NOT_SUBSET_OF_X 13
#define TFQMRGPU_UNDOCUMENTED_ERROR 14
#define TFQMRGPU_DATALAYOUT_UNKNOWN 15
#define TFQMRGPU_PRECISION_MISSMATCH 16
#define TFQMRGPU_TANSPOSITION_UNKNOWN 17
#define TFQMRGPU_VARIABLENAME_UNKNOWN 18
#define TFQMRGPU_NO_IMPLEMENTATION 19
#define TFQMRGPU_CODE_LINE 1000
#define TFQMRGPU_CODE_CHAR 10000000

/* tfQMRgpu's own values, for programs that size a buffer by them. The drop-in depends on neither. */
#define TFQMRGPU_MEMORY_ALIGNMENT 8 /* the binary logarithm of 256 bytes */
#define TFQMRGPU_NUMBER_OF_INSTANCES_OF_X 7

#define TFQMRGPU_LAYOUT_RIRIRIRI 0x55 /* interleaved, as C and Fortran store complex numbers */
#define TFQMRGPU_LAYOUT_RRRRIIII 0x0f /* a block's real parts, then its imaginary parts */
#define TFQMRGPU_LAYOUT_RRIIRRII 0x33 /* the same for each stored row, or column if column-major */

/* Both add the cause if this thread's last failure returned `status`. The string lasts until the thread
 * asks for the next. A status of 0 prints nothing. Its string is "success", or "warning: " and the reason if the
 * X of this thread's last solve may be wrong although it has converged. A positive verbosity prints that too. */
const char *tfqmrgpuGetErrorString(tfqmrgpuStatus_t status);
tfqmrgpuStatus_t tfqmrgpuPrintError(tfqmrgpuStatus_t status);

/* *handle must be null on entry. */
tfqmrgpuStatus_t tfqmrgpuCreateHandle(tfqmrgpuHandle_t *handle);
tfqmrgpuStatus_t tfqmrgpuDestroyHandle(tfqmrgpuHandle_t handle);

/* The stream is kept but not used: every call has finished when it returns. */
tfqmrgpuStatus_t tfqmrgpuSetStream(tfqmrgpuHandle_t handle, cudaStream_t stream);
tfqmrgpuStatus_t tfqmrgpuGetStream(tfqmrgpuHandle_t handle, cudaStream_t *stream);

/* Host memory, whatever `kind` is. The solver allocates for itself, and never touches a buffer. */
tfqmrgpuStatus_t tfqmrgpuCreateWorkspace(void **buffer, size_t bytes, char kind);
tfqmrgpuStatus_t tfqmrgpuDestroyWorkspace(void *buffer);

/* Every positive block size works. The first call lists `*number` common (n, m) in `length` integers. */
tfqmrgpuStatus_t tfqmrgpu_bsrsv_allowedBlockSizes(int32_t *number, int32_t *pairs, int length);
tfqmrgpuStatus_t tfqmrgpu_bsrsv_blockSizeMissing(int n, int m);

/* ---- Step by step, in this order ---- */

/* *plan must be null on entry. Row pointers have mb + 1 entries; B's may stop at the first that equals
 * nnzbB + indexOffset. The index arrays are copied. */
tfqmrgpuStatus_t tfqmrgpu_bsrsv_createPlan(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t *plan, int mb,
                                           const int32_t *rowPtrA, int nnzbA, const int32_t *colIndA,
                                           const int32_t *rowPtrX, int nnzbX, const int32_t *colIndX,
                                           const int32_t *rowPtrB, int nnzbB, const int32_t *colIndB,
                                           int indexOffset, int verbosity);

/* Sets the blocks of A to n x n and those of X and B to n x m; ldA must be n and ldB m. The precision is
 * c or f for single, z or d for double, or m for double with arrays of either. */
tfqmrgpuStatus_t tfqmrgpu_bsrsv_bufferSize(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t plan,
                                           int ldA, int n, int ldB, int m, char precision, size_t *bytes);

tfqmrgpuStatus_t tfqmrgpu_bsrsv_setBuffer(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t plan, void *buffer);
tfqmrgpuStatus_t tfqmrgpu_bsrsv_getBuffer(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t plan, void **buffer);

/* Copies A, B, or X as the start of the next solve. Blocks are row-major for trans n, column-major for t;
 * '*' is n conjugated, and c or h is t conjugated. ld and d2 are ignored. A failure leaves the plan as it was. */
tfqmrgpuStatus_t tfqmrgpu_bsrsv_setMatrix(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t plan, char name,
                                          const void *values, char precision, int ld, int d2, char trans,
                                          tfqmrgpuDataLayout_t layout);

/* Succeeds when the true |b - A x| / |b| of every column is at most `threshold`. */
tfqmrgpuStatus_t tfqmrgpu_bsrsv_solve(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t plan, double threshold,
                                      int maxIterations);

/* Any but not all of the four may be null. */
tfqmrgpuStatus_t tfqmrgpu_bsrsv_getInfo(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t plan, double *residual,
                                        int32_t *iterations, double *flops, double *flopsInAll);

/* `name` must be X. */
tfqmrgpuStatus_t tfqmrgpu_bsrsv_getMatrix(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t plan, char name,
                                          void *values, char precision, int ld, int d2, char trans,
                                          tfqmrgpuDataLayout_t layout);

tfqmrgpuStatus_t tfqmrgpu_bsrsv_destroyPlan(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t plan);

/* ---- One call ----
 *
 * Values are interleaved, and X may overlap A and B. `iterations` and `residual` bring the limits (200 and
 * 1e-9 if null) and return what was reached. The set-up is kept for a later call on the same patterns.
 */
tfqmrgpuStatus_t tfqmrgpu_bsrsv_z(int mb, int n, int m,
    const int32_t *rowPtrA, int nnzbA, const int32_t *colIndA, const double *Amat, char transA,
    const int32_t *rowPtrX, int nnzbX, const int32_t *colIndX, double *Xmat, char transX,
    const int32_t *rowPtrB, int nnzbB, const int32_t *colIndB, const double *Bmat, char transB,
    int32_t *iterations, float *residual, int indexOffset, int verbosity);

tfqmrgpuStatus_t tfqmrgpu_bsrsv_c(int mb, int n, int m,
    const int32_t *rowPtrA, int nnzbA, const int32_t *colIndA, const float *Amat, char transA,
    const int32_t *rowPtrX, int nnzbX, const int32_t *colIndX, float *Xmat, char transX,
    const int32_t *rowPtrB, int nnzbB, const int32_t *colIndB, const float *Bmat, char transB,
    int32_t *iterations, float *residual, int indexOffset, int verbosity);

/* ---- Additions that tfQMRgpu does not have ---- */

/* tfqmrgpu_bsrsv_z with the residual in double precision. */
tfqmrgpuStatus_t tfqmrgpu_bsrsv_zd(int mb, int n, int m,
    const int32_t *rowPtrA, int nnzbA, const int32_t *colIndA, const double *Amat, char transA,
    const int32_t *rowPtrX, int nnzbX, const int32_t *colIndX, double *Xmat, char transX,
    const int32_t *rowPtrB, int nnzbB, const int32_t *colIndB, const double *Bmat, char transB,
    int32_t *iterations, double *residual, int indexOffset, int verbosity);

/* Frees the set-up that the one-call functions have kept. */
tfqmrgpuStatus_t tfqmrgpu_bsrsv_release(void);

#ifdef __cplusplus
}
#endif

#endif
