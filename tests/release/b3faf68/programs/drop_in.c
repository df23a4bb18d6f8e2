/* A program written for tfQMRgpu: solves A X = B with two block rows of 2 x 2 blocks. */
#include <stdint.h>
#include <stdio.h>

typedef int64_t cudaStream_t;
#include <tfqmrgpu.h>

int main(void) {
    const int32_t rowPtrA[] = {0, 2, 3}, colIndA[] = {0, 1, 1};
    const int32_t rowPtrX[] = {0, 1, 2}, colIndX[] = {0, 0}, rowPtrB[] = {0, 0, 1}, colIndB[] = {0};
    /* A = (2, -i; 0, 4) and B = (0; 1), each entry times a unit block. Real and imaginary parts alternate. */
    const double A[] = {2, 0, 0, 0, 0, 0, 2, 0, 0, -1, 0, 0, 0, 0, 0, -1, 4, 0, 0, 0, 0, 0, 4, 0};
    const double B[] = {1, 0, 0, 0, 0, 0, 1, 0};
    double X[16];

    int32_t iterations = 100;
    float residual = 1e-9f;
    tfqmrgpuStatus_t status = tfqmrgpu_bsrsv_z(2, 2, 2, rowPtrA, 3, colIndA, A, 'n', rowPtrX, 2, colIndX, X, 'n',
                                               rowPtrB, 1, colIndB, B, 'n', &iterations, &residual, 0, 0);
    tfqmrgpuPrintError(status);
    if (status != TFQMRGPU_STATUS_SUCCESS) return 1;

    printf("X(0,0) = %g%+gi after %d iterations\n", X[0], X[1], (int)iterations);
    return !(X[1] > 0.124999 && X[1] < 0.125001);
}
