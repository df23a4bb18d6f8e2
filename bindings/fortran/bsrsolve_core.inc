! Set-up, solves and products on arrays of any type. Typed arrays come here through bsrsolve_typed.inc.

module bsrsolve_core
  use bsrsolve_c
  use bsrsolve_arrays
  use bsrsolve_handle
  use bsrsolve_ranks, only: shared, shared_in_solve
  implicit none
  private
  public :: bsrsolve_set, bsrsolve_setup, bsrsolve_update, bsrsolve_solve, bsrsolve_multiply
  public :: solve_once, set_array

  interface bsrsolve_set
    module procedure set_operator
  end interface

  interface bsrsolve_setup
    module procedure setup_stored, setup_operator
  end interface

  interface bsrsolve_update
    module procedure update
  end interface

  interface bsrsolve_solve
    module procedure solve_dense, solve_sparse
  end interface

  interface bsrsolve_multiply
    module procedure multiply
  end interface

contains

  subroutine set_array(solver, name, value, status, pattern)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    type(bsrsolve_array), intent(in) :: value
    integer, intent(out), optional :: status
    type(bsrsolve_pattern), intent(in), optional :: pattern
    type(c_ptr) :: matrix(1)
    integer(i4) :: code
    code = 0
    call describe_array(name, value, matrix(1), code, pattern)
    if (code == 0) code = c_set_matrix(solver%handle, to_c(name), matrix(1))
    call release(matrix)
    call finish(code, status)
  end subroutine

  subroutine set_operator(solver, name, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    type(bsrsolve_operator), intent(in) :: value
    integer, intent(out), optional :: status
    type(c_ptr) :: matrix(1)
    integer(i4) :: code
    code = 0
    call describe_operator(value, matrix(1), code)
    if (code == 0) code = c_set_matrix(solver%handle, to_c(name), matrix(1))
    call release(matrix)
    call finish(code, status)
  end subroutine

  !> Without `x_pattern`, X is dense. `scalar` widens the arithmetic, as for a real A with a complex B.
  subroutine setup_stored(solver, a_pattern, a, x_pattern, scalar, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: a_pattern
    type(bsrsolve_array), intent(in) :: a
    type(bsrsolve_pattern), intent(in), optional :: x_pattern
    integer, intent(in), optional :: scalar
    integer, intent(out), optional :: status
    type(c_ptr) :: matrix
    integer(i4) :: code
    code = 0
    call describe_array("A", a, matrix, code, a_pattern)
    call setup(solver, matrix, code, x_pattern, scalar)
    if (code == 0) solver%a_pattern = a_pattern
    call finish(code, status)
  end subroutine

  subroutine setup_operator(solver, a, x_pattern, scalar, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_operator), intent(in) :: a
    type(bsrsolve_pattern), intent(in), optional :: x_pattern
    integer, intent(in), optional :: scalar
    integer, intent(out), optional :: status
    type(c_ptr) :: matrix
    integer(i4) :: code
    code = 0
    call describe_operator(a, matrix, code)
    call setup(solver, matrix, code, x_pattern, scalar)
    call finish(code, status)
  end subroutine

  subroutine setup(solver, a, code, x_pattern, scalar)
    type(bsrsolve_solver), intent(inout) :: solver
    type(c_ptr), intent(in) :: a
    integer(i4), intent(inout) :: code
    type(bsrsolve_pattern), intent(in), optional :: x_pattern
    integer, intent(in), optional :: scalar
    type(c_ptr) :: x
    call describe_unknowns(x, code, x_pattern, scalar)
    if (code /= 0) code = shared(solver, code)
    if (code == 0) code = c_setup(solver%handle, a, x)
    call release([a, x])
    if (code /= 0) return
    if (allocated(solver%a_pattern)) deallocate(solver%a_pattern)
    if (allocated(solver%x_pattern)) deallocate(solver%x_pattern)
    if (present(x_pattern)) solver%x_pattern = x_pattern
  end subroutine

  subroutine update(solver, a, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_array), intent(in) :: a
    integer, intent(out), optional :: status
    type(c_ptr) :: matrix(1)
    integer(i4) :: code
    code = 0
    if (.not. allocated(solver%a_pattern)) &
      code = failure(BSRSOLVE_ERROR_ORDER, "solver: call bsrsolve_setup with the values of A first")
    call describe_array("A", a, matrix(1), code, solver%a_pattern)
    if (code /= 0) code = shared(solver, code)
    if (code == 0) code = c_update(solver%handle, matrix(1))
    call release(matrix)
    call finish(code, status)
  end subroutine

  subroutine solve_dense(solver, b, x, from_x, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_array), intent(in) :: b, x
    logical, intent(in), optional :: from_x
    integer, intent(out), optional :: status
    call finish(solve_any(solver, b, x, from_x), status)
  end subroutine

  !> X is on the pattern of the set-up, or on `x_pattern`, which may be any part of it.
  subroutine solve_sparse(solver, b_pattern, b, x, from_x, x_pattern, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: b_pattern
    type(bsrsolve_array), intent(in) :: b, x
    logical, intent(in), optional :: from_x
    type(bsrsolve_pattern), intent(in), optional :: x_pattern
    integer, intent(out), optional :: status
    if (present(x_pattern)) then
      call finish(solve_any(solver, b, x, from_x, b_pattern, x_pattern), status)
    else if (allocated(solver%x_pattern)) then
      call finish(solve_any(solver, b, x, from_x, b_pattern, solver%x_pattern), status)
    else
      call finish(shared_in_solve(solver, &
        failure(BSRSOLVE_ERROR_ORDER, "solver: call bsrsolve_setup with the pattern of X first")), status)
    end if
  end subroutine

  integer(i4) function solve_any(solver, b, x, from_x, b_pattern, x_pattern) result(code)
    type(bsrsolve_solver), intent(in) :: solver
    type(bsrsolve_array), intent(in) :: b, x
    logical, intent(in), optional :: from_x
    type(bsrsolve_pattern), intent(in), optional :: b_pattern, x_pattern
    type(c_ptr) :: matrices(2), start
    code = 0
    call describe_array("B", b, matrices(1), code, b_pattern, solver%x_pattern)
    call describe_array("X", x, matrices(2), code, x_pattern, solver%x_pattern)
    start = c_null_ptr
    if (present(from_x)) then
      if (from_x) start = matrices(2)
    end if
    if (code /= 0) code = shared_in_solve(solver, code)
    if (code == 0) code = c_solve(solver%handle, matrices(1), start, matrices(2))
    call release(matrices)
  end function

  subroutine multiply(solver, x, y, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_array), intent(in) :: x, y
    integer, intent(out), optional :: status
    type(c_ptr) :: matrices(2)
    integer(i4) :: code
    code = 0
    call describe_array("X", x, matrices(1), code, solver%x_pattern)
    call describe_array("Y", y, matrices(2), code, solver%x_pattern)
    if (code /= 0) code = shared_in_solve(solver, code)
    if (code == 0) code = c_multiply(solver%handle, matrices(1), matrices(2))
    call release(matrices)
    call finish(code, status)
  end subroutine

  subroutine solve_once(a_pattern, a, b, x, options, iterations, residual, status, b_pattern, x_pattern)
    type(bsrsolve_pattern), intent(in) :: a_pattern
    type(bsrsolve_array), intent(in) :: a, b, x
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: iterations, status
    real(c_double), intent(out), optional :: residual
    type(bsrsolve_pattern), intent(in), optional :: b_pattern, x_pattern
    type(bsrsolve_solver) :: solver
    integer :: code
    call bsrsolve_create(solver, options, code)
    if (code == 0) call setup_stored(solver, a_pattern, a, x_pattern, status=code)
    if (code == 0) code = solve_any(solver, b, x, .false., b_pattern, x_pattern)
    if (code >= 0 .and. present(iterations)) call bsrsolve_get(solver, "iterations", iterations)
    if (code >= 0 .and. present(residual)) call bsrsolve_get(solver, "residual", residual)
    call bsrsolve_destroy(solver)
    call finish(int(code, i4), status)
  end subroutine
end module
