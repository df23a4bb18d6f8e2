! Solves the nonlinear problem -u'' = exp(u) on (0, 1), with u = 0 at both ends.
module bratu_problem
  implicit none
  integer, parameter :: n = 99
  double precision, parameter :: h = 1d0 / (n + 1)

contains

  integer function f(u, y)
    double precision, intent(in) :: u(:)
    double precision, intent(out) :: y(:)
    y = 2 * u - eoshift(u, -1) - eoshift(u, 1) - h**2 * exp(u)
    f = 0
  end function

  integer function jacobian(u, values)
    double precision, intent(in) :: u(:)
    double precision, intent(out) :: values(:)
    values = -1
    values(1::3) = 2 - h**2 * exp(u)
    jacobian = 0
  end function
end module

program bratu
  use bsrsolve
  use bratu_problem
  implicit none
  integer :: i, k
  double precision :: u(n), values(3 * n - 2)
  type(bsrsolve_pattern) :: tridiagonal
  type(bsrsolve_solver) :: solver

  tridiagonal = bsrsolve_pattern([1, (3 * i, i = 1, n - 1), 3 * n - 1], [((k, k = max(i - 1, 1), min(i + 1, n)), i = 1, n)])
  u = 0
  call bsrsolve_create(solver, "rtol=1e-10")
  call bsrsolve_newton_krylov(solver, f, u, jacobian, tridiagonal, values)
  call bsrsolve_destroy(solver)
  print '(a, f7.5)', "u(1/2) = ", u(50)
  if (abs(u(50) - 0.14054d0) > 1d-5) error stop "the exact solution has 0.14054 there"
end program
