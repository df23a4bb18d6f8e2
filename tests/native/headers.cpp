// Both headers from C++, with the stream type of CUDA's headers, and both libraries in one program.
struct CUstream_st;
typedef CUstream_st *cudaStream_t;

#include <bsrsolve.h>
#include <tfqmrgpu.h>

#include <complex>
#include <iostream>

int main() {
    using Complex = std::complex<double>;
    const int32_t starts[] = {0, 1}, indices[] = {0};
    const Complex a[] = {{2, 1}, {0, -1}, {1, 0}, {3, 2}}, b[] = {{1, 0}, {0, 1}};
    const Complex determinant = a[0] * a[3] - a[1] * a[2];
    const Complex expected[] = {(b[0] * a[3] - a[1] * b[1]) / determinant, (a[0] * b[1] - b[0] * a[2]) / determinant};
    Complex x[2][2];
    if (bsrsolve_solve_dense(BSRSOLVE_COMPLEX128, 1, 2, starts, indices, a, 1, b, x[0], nullptr, nullptr, nullptr)) {
        std::cerr << bsrsolve_last_error() << '\n';
        return 1;
    }
    tfqmrgpuPrintError(tfqmrgpu_bsrsv_z(1, 2, 1, starts, 1, indices, reinterpret_cast<const double *>(a), 'n',
                                        starts, 1, indices, reinterpret_cast<double *>(x[1]), 'n',
                                        starts, 1, indices, reinterpret_cast<const double *>(b), 'n',
                                        nullptr, nullptr, 0, 0));
    for (const auto &found : x)
        if (!(std::abs(found[0] - expected[0]) + std::abs(found[1] - expected[1]) < 1e-7)) return 1;
    return 0;
}
