! Nonlinear solves by differences and with blocks. examples/fortran/bratu.f90 has a Jacobian in CSR.
module newton_problems
  implicit none
  integer :: calls = 0

contains

  integer function squares(z, y)
    complex(kind(1d0)), intent(in) :: z(:)
    complex(kind(1d0)), intent(out) :: y(:)
    y = z**2 - [(-4d0, 0d0), (0d0, 2d0)]
    calls = calls + 1
    squares = 0
  end function

  integer function pair(x, y)
    real, intent(in) :: x(:)
    real, intent(out) :: y(:)
    y = [x(1)**2 + 5 * x(2) - 19, x(2)**2 - 9]
    pair = 0
  end function

  integer function derivative(x, values)
    real, intent(in) :: x(:)
    real, intent(out) :: values(:,:,:)
    values(:, :, 1) = reshape([2 * x(1), 0.0, 5.0, 2 * x(2)], [2, 2])
    derivative = merge(7, 0, x(1) < 0)
  end function
end module

program newton
  use bsrsolve
  use newton_problems
  implicit none
  complex(kind(1d0)) :: z(2)
  real :: x(2), blocks(2, 2, 1)
  integer :: count, status
  type(bsrsolve_solver) :: solver

  call bsrsolve_create(solver)
  z = (0.5d0, 1d0)
  call bsrsolve_newton_krylov(solver, squares, z, "forcing=1e-3")
  call bsrsolve_get(solver, "evaluations", count)
  if (count /= calls .or. .not. all(abs(z - [(0d0, 2d0), (1d0, 1d0)]) < 1d-7)) error stop "no square roots"

  x = [3.0, 4.0]
  call bsrsolve_newton_krylov(solver, pair, x, derivative, bsrsolve_pattern([1, 2], [1]), blocks, "reuse=false")
  call bsrsolve_get(solver, "iterations", count)
  if (count > 4 .or. .not. all(abs(x - [2, 3]) < 1e-3)) error stop "not Newton's steps"

  x = -1
  call bsrsolve_newton_krylov(solver, pair, x, derivative, bsrsolve_pattern([1, 2], [1]), blocks, status=status)
  if (status /= BSRSOLVE_ERROR_CALLBACK .or. index(bsrsolve_last_error(), "returned 7") == 0) error stop "no error"
  call bsrsolve_destroy(solver)
end program
