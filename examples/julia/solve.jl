# Solves a sparse system through the C interface. Put the installed lib/ on LD_LIBRARY_PATH.
# This example is untested.
using LinearAlgebra, SparseArrays

const library = "libbsrsolve.so.1"
const COMPLEX128, INDEX64, ONE_BASED, COLUMN_MAJOR = 4, 0x100, 0x200, 0x400

function bsrsolve(A::SparseMatrixCSC{ComplexF64,Int64}, B::VecOrMat{ComplexF64}; options = "")
    size(A, 1) == size(A, 2) == size(B, 1) || throw(DimensionMismatch("A must be square, with the rows of B"))
    rows = copy(transpose(A))  # The compressed columns of the transpose are the compressed rows of A.
    X = similar(B)
    status = ccall((:bsrsolve_solve_dense, library), Int32,
        (Int32, Int64, Int64, Ptr{Int64}, Ptr{Int64}, Ptr{ComplexF64},
         Int64, Ptr{ComplexF64}, Ptr{ComplexF64}, Cstring, Ptr{Int64}, Ptr{Float64}),
        COMPLEX128 | INDEX64 | ONE_BASED | COLUMN_MAJOR, size(A, 1), 1, rows.colptr, rows.rowval, rows.nzval,
        size(B, 2), B, X, options, C_NULL, C_NULL)
    status == 0 || error(unsafe_string(ccall((:bsrsolve_last_error, library), Cstring, ())))
    return X
end

n = 100
A = spdiagm(-1 => fill(-1.0 + 0im, n - 1), 0 => fill(4.0 + 1im, n), 1 => fill(-2.0 + 0im, n - 1))
B = ComplexF64[cis(i * j) for i in 1:n, j in 1:3]
X = bsrsolve(A, B; options = "rtol=1e-10")
residual = norm(A * X - B) / norm(B)
println("residual ", residual)
@assert residual < 1e-9
