! As KKRnano would call the native module: with cells, and with row pointers of B that stop early.
program lattice
  use, intrinsic :: iso_c_binding
  use bsrsolve
  implicit none
  integer, parameter :: n = 24
  integer :: i, k, iterations
  integer, allocatable :: cells(:,:)
  real(c_double) :: positions(3, n)
  complex(c_double_complex) :: a(1, 1, 3 * n), b(1, 1, 1), x(1, 1, n), residual
  type(bsrsolve_solver) :: solver

  do i = 1, n
    positions(:, i) = [0.7d0, 0.1d0, -2d0] * i
    a(1, 1, 3 * i - 2:3 * i) = [(-1d0, 0d0), (3d0, 1d0), (0d0, 0.5d0)]
  end do
  b = 1
  call bsrsolve_cells_from_positions(positions, cells)
  call bsrsolve_create(solver, "method=gmres")
  call bsrsolve_set_cells(solver, cells)
  call bsrsolve_set(solver, "preconditioner.damping", 0d0)
  call bsrsolve_setup(solver, bsrsolve_pattern([(3 * i + 1, i = 0, n)], [((neighbour(i, k), k = -1, 1), i = 1, n)]), a, &
    x_pattern=bsrsolve_pattern([(i, i = 1, n + 1)], [(1, i = 1, n)]))
  call bsrsolve_solve(solver, bsrsolve_pattern([1, 1, 2], [1]), b, x)
  call bsrsolve_get(solver, "iterations", iterations)
  if (iterations /= 1) error stop "the preconditioner is not the inverse of a ring"
  do i = 1, n
    residual = merge(1, 0, i == 2) - sum([(a(1, 1, 3 * i - 1 + k) * x(1, 1, neighbour(i, k)), k = -1, 1)])
    if (.not. abs(residual) < 1d-12) error stop "the residual is too large"
  end do
  call bsrsolve_destroy(solver)

contains

  pure integer function neighbour(row, offset)
    integer, intent(in) :: row, offset
    neighbour = modulo(row - 1 + offset, n) + 1
  end function
end program
