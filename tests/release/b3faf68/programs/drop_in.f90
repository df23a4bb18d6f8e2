! A program written for tfQMRgpu: one call for each k-point, on the same patterns.
program drop_in
  use tfqmrgpu, only: tfqmrgpu_bsrsv_complete
  implicit none
  integer, parameter :: dp = kind(1d0), mb = 2, n = 2
  integer, parameter :: rowPtrA(*) = [1, 3, 4], colIndA(*) = [1, 2, 2]
  integer, parameter :: rowPtrX(*) = [1, 2, 3], colIndX(*) = [1, 1], rowPtrB(*) = [1, 1, 2], colIndB(*) = [1]
  complex(dp), parameter :: one(n, n) = reshape([1, 0, 0, 1], [n, n])
  complex(dp) :: A(n, n, 3), X(n, n, 2), B(n, n, 1), phase
  real(dp) :: residual
  integer :: k, iterations, ierr

  B(:, :, 1) = one
  do k = 1, 3
    phase = exp(cmplx(0, k, dp))
    A = reshape([2 * one, -phase * one, 4 * one], shape(A))

    iterations = 100
    residual = 1d-9
    ierr = 0
    call tfqmrgpu_bsrsv_complete(mb, n, rowPtrA, colIndA, A, 't', rowPtrX, colIndX, X, 't', &
                                 rowPtrB, colIndB, B, 't', iterations, residual, 6, ierr)

    if (.not. abs(X(1, 1, 1) - phase / 8) < 1d-8) error stop "wrong answer"
  end do
end program
