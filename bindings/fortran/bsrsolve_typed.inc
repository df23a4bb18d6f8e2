! The generic procedures for one scalar type. bsrsolve.F90 includes this file once for each.

module TYPED_MODULE
  use bsrsolve_c
  use bsrsolve_arrays, only: bsrsolve_array, bsrsolve_pattern
  use bsrsolve_handle, only: bsrsolve_solver
  use bsrsolve_core
  use bsrsolve_factors
  use bsrsolve_newton
  implicit none
  private
  public :: bsrsolve_set, bsrsolve_setup, bsrsolve_update, bsrsolve_solve, bsrsolve_multiply
  public :: bsrsolve_schur, bsrsolve_selected_inverse, bsrsolve_solve_batch, bsrsolve_newton_krylov

  interface bsrsolve_set
    module procedure set_dense, set_csr, set_bsr
  end interface

  interface bsrsolve_setup
    module procedure setup_csr, setup_bsr
  end interface

  interface bsrsolve_update
    module procedure update_csr, update_bsr
  end interface

  interface bsrsolve_solve
    module procedure solve_vector, solve_dense, solve_bsr
    module procedure once_csr_vector, once_csr_dense, once_bsr_vector, once_bsr_dense, once_bsr_bsr
  end interface

  interface bsrsolve_multiply
    module procedure multiply_vector, multiply_dense, multiply_bsr
  end interface

  interface bsrsolve_schur
    module procedure schur
  end interface

  interface bsrsolve_selected_inverse
    module procedure inverse_csr, inverse_bsr
  end interface

  interface bsrsolve_solve_batch
    module procedure batch_dense, batch_csr, batch_bsr
  end interface

  interface bsrsolve_newton_krylov
    module procedure newton_free, newton_csr, newton_bsr
  end interface

  ! The caller's functions return 0; anything else ends the solve.
  abstract interface
    integer function vector_function(x, y)
      import
      SCALAR, intent(in) :: x(:)
      SCALAR, intent(out) :: y(:)
    end function
    integer function block_function(x, y)
      import
      SCALAR, intent(in) :: x(:)
      SCALAR, intent(out) :: y(:,:,:)
    end function
  end interface

  !> The context of a nonlinear solve.
  type :: nonlinear_problem
    procedure(vector_function), pointer, nopass :: f => null(), csr_jacobian => null()
    procedure(block_function), pointer, nopass :: bsr_jacobian => null()
    SCALAR, pointer :: entries(:) => null(), blocks(:,:,:) => null()
    type(c_ptr) :: matrix = c_null_ptr
  end type

contains

  type(bsrsolve_array) function view(values, extents)
    SCALAR, intent(in), target :: values(*)
    integer(i8), intent(in) :: extents(:)
    type(c_ptr) :: address
    address = c_null_ptr
    if (all(extents > 0)) address = c_loc(values)
    view = bsrsolve_array(address, SCALAR_FORMAT, extents)
  end function

  subroutine set_dense(solver, name, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    SCALAR, intent(in), contiguous, target :: value(:,:)
    integer, intent(out), optional :: status
    call set_array(solver, name, view(value, shape(value, i8)), status)
  end subroutine

  subroutine set_csr(solver, name, pattern, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    type(bsrsolve_pattern), intent(in) :: pattern
    SCALAR, intent(in), contiguous, target :: value(:)
    integer, intent(out), optional :: status
    call set_array(solver, name, view(value, shape(value, i8)), status, pattern)
  end subroutine

  subroutine set_bsr(solver, name, pattern, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    type(bsrsolve_pattern), intent(in) :: pattern
    SCALAR, intent(in), contiguous, target :: value(:,:,:)
    integer, intent(out), optional :: status
    call set_array(solver, name, view(value, shape(value, i8)), status, pattern)
  end subroutine

  subroutine setup_csr(solver, a_pattern, a, x_pattern, scalar, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: a_pattern
    SCALAR, intent(in), contiguous, target :: a(:)
    type(bsrsolve_pattern), intent(in), optional :: x_pattern
    integer, intent(in), optional :: scalar
    integer, intent(out), optional :: status
    call bsrsolve_setup(solver, a_pattern, view(a, shape(a, i8)), x_pattern, scalar, status)
  end subroutine

  subroutine setup_bsr(solver, a_pattern, a, x_pattern, scalar, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: a_pattern
    SCALAR, intent(in), contiguous, target :: a(:,:,:)
    type(bsrsolve_pattern), intent(in), optional :: x_pattern
    integer, intent(in), optional :: scalar
    integer, intent(out), optional :: status
    call bsrsolve_setup(solver, a_pattern, view(a, shape(a, i8)), x_pattern, scalar, status)
  end subroutine

  subroutine update_csr(solver, a, status)
    type(bsrsolve_solver), intent(inout) :: solver
    SCALAR, intent(in), contiguous, target :: a(:)
    integer, intent(out), optional :: status
    call bsrsolve_update(solver, view(a, shape(a, i8)), status)
  end subroutine

  subroutine update_bsr(solver, a, status)
    type(bsrsolve_solver), intent(inout) :: solver
    SCALAR, intent(in), contiguous, target :: a(:,:,:)
    integer, intent(out), optional :: status
    call bsrsolve_update(solver, view(a, shape(a, i8)), status)
  end subroutine

  subroutine solve_vector(solver, b, x, from_x, status)
    type(bsrsolve_solver), intent(inout) :: solver
    SCALAR, intent(in), contiguous, target :: b(:)
    SCALAR, intent(inout), contiguous, target :: x(:)
    logical, intent(in), optional :: from_x
    integer, intent(out), optional :: status
    call bsrsolve_solve(solver, view(b, shape(b, i8)), view(x, shape(x, i8)), from_x, status)
  end subroutine

  subroutine solve_dense(solver, b, x, from_x, status)
    type(bsrsolve_solver), intent(inout) :: solver
    SCALAR, intent(in), contiguous, target :: b(:,:)
    SCALAR, intent(inout), contiguous, target :: x(:,:)
    logical, intent(in), optional :: from_x
    integer, intent(out), optional :: status
    call bsrsolve_solve(solver, view(b, shape(b, i8)), view(x, shape(x, i8)), from_x, status)
  end subroutine

  subroutine solve_bsr(solver, b_pattern, b, x, from_x, x_pattern, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: b_pattern
    SCALAR, intent(in), contiguous, target :: b(:,:,:)
    SCALAR, intent(inout), contiguous, target :: x(:,:,:)
    logical, intent(in), optional :: from_x
    type(bsrsolve_pattern), intent(in), optional :: x_pattern
    integer, intent(out), optional :: status
    call bsrsolve_solve(solver, b_pattern, view(b, shape(b, i8)), view(x, shape(x, i8)), from_x, x_pattern, status)
  end subroutine

  subroutine once_csr_vector(a_pattern, a, b, x, options, iterations, residual, status)
    type(bsrsolve_pattern), intent(in) :: a_pattern
    SCALAR, intent(in), contiguous, target :: a(:), b(:)
    SCALAR, intent(inout), contiguous, target :: x(:)
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: iterations, status
    real(c_double), intent(out), optional :: residual
    call solve_once(a_pattern, view(a, shape(a, i8)), view(b, shape(b, i8)), view(x, shape(x, i8)), &
      options, iterations, residual, status)
  end subroutine

  subroutine once_csr_dense(a_pattern, a, b, x, options, iterations, residual, status)
    type(bsrsolve_pattern), intent(in) :: a_pattern
    SCALAR, intent(in), contiguous, target :: a(:), b(:,:)
    SCALAR, intent(inout), contiguous, target :: x(:,:)
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: iterations, status
    real(c_double), intent(out), optional :: residual
    call solve_once(a_pattern, view(a, shape(a, i8)), view(b, shape(b, i8)), view(x, shape(x, i8)), &
      options, iterations, residual, status)
  end subroutine

  subroutine once_bsr_vector(a_pattern, a, b, x, options, iterations, residual, status)
    type(bsrsolve_pattern), intent(in) :: a_pattern
    SCALAR, intent(in), contiguous, target :: a(:,:,:), b(:)
    SCALAR, intent(inout), contiguous, target :: x(:)
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: iterations, status
    real(c_double), intent(out), optional :: residual
    call solve_once(a_pattern, view(a, shape(a, i8)), view(b, shape(b, i8)), view(x, shape(x, i8)), &
      options, iterations, residual, status)
  end subroutine

  subroutine once_bsr_dense(a_pattern, a, b, x, options, iterations, residual, status)
    type(bsrsolve_pattern), intent(in) :: a_pattern
    SCALAR, intent(in), contiguous, target :: a(:,:,:), b(:,:)
    SCALAR, intent(inout), contiguous, target :: x(:,:)
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: iterations, status
    real(c_double), intent(out), optional :: residual
    call solve_once(a_pattern, view(a, shape(a, i8)), view(b, shape(b, i8)), view(x, shape(x, i8)), &
      options, iterations, residual, status)
  end subroutine

  subroutine once_bsr_bsr(a_pattern, a, b_pattern, b, x_pattern, x, options, iterations, residual, status)
    type(bsrsolve_pattern), intent(in) :: a_pattern, b_pattern, x_pattern
    SCALAR, intent(in), contiguous, target :: a(:,:,:), b(:,:,:)
    SCALAR, intent(inout), contiguous, target :: x(:,:,:)
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: iterations, status
    real(c_double), intent(out), optional :: residual
    call solve_once(a_pattern, view(a, shape(a, i8)), view(b, shape(b, i8)), view(x, shape(x, i8)), &
      options, iterations, residual, status, b_pattern, x_pattern)
  end subroutine

  subroutine multiply_vector(solver, x, y, status)
    type(bsrsolve_solver), intent(inout) :: solver
    SCALAR, intent(in), contiguous, target :: x(:)
    SCALAR, intent(inout), contiguous, target :: y(:)
    integer, intent(out), optional :: status
    call bsrsolve_multiply(solver, view(x, shape(x, i8)), view(y, shape(y, i8)), status)
  end subroutine

  subroutine multiply_dense(solver, x, y, status)
    type(bsrsolve_solver), intent(inout) :: solver
    SCALAR, intent(in), contiguous, target :: x(:,:)
    SCALAR, intent(inout), contiguous, target :: y(:,:)
    integer, intent(out), optional :: status
    call bsrsolve_multiply(solver, view(x, shape(x, i8)), view(y, shape(y, i8)), status)
  end subroutine

  subroutine multiply_bsr(solver, x, y, status)
    type(bsrsolve_solver), intent(inout) :: solver
    SCALAR, intent(in), contiguous, target :: x(:,:,:)
    SCALAR, intent(inout), contiguous, target :: y(:,:,:)
    integer, intent(out), optional :: status
    call bsrsolve_multiply(solver, view(x, shape(x, i8)), view(y, shape(y, i8)), status)
  end subroutine

  subroutine schur(solver, indices, s, status)
    type(bsrsolve_solver), intent(inout) :: solver
    integer, intent(in) :: indices(:)
    SCALAR, intent(inout), contiguous, target :: s(:,:)
    integer, intent(out), optional :: status
    call schur_array(solver, indices, view(s, shape(s, i8)), status)
  end subroutine

  subroutine inverse_csr(solver, g, status)
    type(bsrsolve_solver), intent(inout) :: solver
    SCALAR, intent(inout), contiguous, target :: g(:)
    integer, intent(out), optional :: status
    call inverse_array(solver, view(g, shape(g, i8)), status)
  end subroutine

  subroutine inverse_bsr(solver, g, status)
    type(bsrsolve_solver), intent(inout) :: solver
    SCALAR, intent(inout), contiguous, target :: g(:,:,:)
    integer, intent(out), optional :: status
    call inverse_array(solver, view(g, shape(g, i8)), status)
  end subroutine

  !> The first member of an array whose last extent counts the members.
  type(bsrsolve_array) function first(values, extents)
    SCALAR, intent(in), target :: values(*)
    integer(i8), intent(in) :: extents(:)
    first = view(values, extents(:size(extents) - 1))
  end function

  subroutine batch_dense(solver, a, b, x, status)
    type(bsrsolve_solver), intent(inout) :: solver
    SCALAR, intent(in), contiguous, target :: a(:,:,:), b(:,:,:)
    SCALAR, intent(inout), contiguous, target :: x(:,:,:)
    integer, intent(out), optional :: status
    call batch_arrays(solver, [size(a, 3), size(b, 3), size(x, 3)], first(a, shape(a, i8)), &
      first(b, shape(b, i8)), first(x, shape(x, i8)), status)
  end subroutine

  subroutine batch_csr(solver, a_pattern, a, b, x, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: a_pattern
    SCALAR, intent(in), contiguous, target :: a(:,:), b(:,:,:)
    SCALAR, intent(inout), contiguous, target :: x(:,:,:)
    integer, intent(out), optional :: status
    call batch_arrays(solver, [size(a, 2), size(b, 3), size(x, 3)], first(a, shape(a, i8)), &
      first(b, shape(b, i8)), first(x, shape(x, i8)), status, a_pattern)
  end subroutine

  subroutine batch_bsr(solver, a_pattern, a, b, x, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: a_pattern
    SCALAR, intent(in), contiguous, target :: a(:,:,:,:), b(:,:,:)
    SCALAR, intent(inout), contiguous, target :: x(:,:,:)
    integer, intent(out), optional :: status
    call batch_arrays(solver, [size(a, 4), size(b, 3), size(x, 3)], first(a, shape(a, i8)), &
      first(b, shape(b, i8)), first(x, shape(x, i8)), status, a_pattern)
  end subroutine

  integer(i4) function call_function(context, rows, x, f) bind(C, name="")
    type(c_ptr), value :: context
    integer(i8), value :: rows
    SCALAR, intent(in) :: x(rows)
    SCALAR, intent(out) :: f(rows)
    type(nonlinear_problem), pointer :: problem
    call c_f_pointer(context, problem)
    call_function = int(problem%f(x, f), i4)
  end function

  integer(i4) function call_jacobian(context, rows, x, matrix) bind(C, name="")
    type(c_ptr), value :: context
    integer(i8), value :: rows
    SCALAR, intent(in) :: x(rows)
    type(c_ptr), intent(out) :: matrix
    type(nonlinear_problem), pointer :: problem
    call c_f_pointer(context, problem)
    matrix = problem%matrix
    if (associated(problem%csr_jacobian)) then
      call_jacobian = int(problem%csr_jacobian(x, problem%entries), i4)
    else
      call_jacobian = int(problem%bsr_jacobian(x, problem%blocks), i4)
    end if
  end function

  subroutine newton_free(solver, f, x, options, status)
    type(bsrsolve_solver), intent(inout) :: solver
    procedure(vector_function) :: f
    SCALAR, intent(inout), contiguous, target :: x(:)
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: status
    type(nonlinear_problem), target :: problem
    problem%f => f
    call newton_arrays(solver, c_funloc(call_function), c_null_funptr, c_loc(problem), problem%matrix, &
      view(x, shape(x, i8)), options, status)
  end subroutine

  !> `jacobian` is called with `values`, and sets them.
  subroutine newton_csr(solver, f, x, jacobian, pattern, values, options, status)
    type(bsrsolve_solver), intent(inout) :: solver
    procedure(vector_function) :: f, jacobian
    SCALAR, intent(inout), contiguous, target :: x(:), values(:)
    type(bsrsolve_pattern), intent(in) :: pattern
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: status
    type(nonlinear_problem), target :: problem
    problem%f => f
    problem%csr_jacobian => jacobian
    problem%entries => values
    call newton_arrays(solver, c_funloc(call_function), c_funloc(call_jacobian), c_loc(problem), problem%matrix, &
      view(x, shape(x, i8)), options, status, pattern, view(values, shape(values, i8)))
  end subroutine

  subroutine newton_bsr(solver, f, x, jacobian, pattern, values, options, status)
    type(bsrsolve_solver), intent(inout) :: solver
    procedure(vector_function) :: f
    procedure(block_function) :: jacobian
    SCALAR, intent(inout), contiguous, target :: x(:), values(:,:,:)
    type(bsrsolve_pattern), intent(in) :: pattern
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: status
    type(nonlinear_problem), target :: problem
    problem%f => f
    problem%bsr_jacobian => jacobian
    problem%blocks => values
    call newton_arrays(solver, c_funloc(call_function), c_funloc(call_jacobian), c_loc(problem), problem%matrix, &
      view(x, shape(x, i8)), options, status, pattern, view(values, shape(values, i8)))
  end subroutine
end module

#undef TYPED_MODULE
#undef SCALAR
#undef SCALAR_FORMAT
