! The constants and functions of bsrsolve.h, which documents them.

module bsrsolve_constants
  implicit none
  integer, parameter :: BSRSOLVE_SUCCESS = 0, BSRSOLVE_ITERATION_LIMIT = 1, BSRSOLVE_STAGNATION = 2, &
    BSRSOLVE_BREAKDOWN = 3, BSRSOLVE_SINGULAR = 4, BSRSOLVE_INTERRUPTED = 5
  integer, parameter :: BSRSOLVE_ERROR_INVALID = -1, BSRSOLVE_ERROR_POINTER = -2, BSRSOLVE_ERROR_ORDER = -3, &
    BSRSOLVE_ERROR_UNSUPPORTED = -4, BSRSOLVE_ERROR_MEMORY = -5, BSRSOLVE_ERROR_DEVICE = -6, &
    BSRSOLVE_ERROR_CALLBACK = -7, BSRSOLVE_ERROR_INTERNAL = -8
  integer, parameter :: BSRSOLVE_FLOAT32 = 1, BSRSOLVE_FLOAT64 = 2, BSRSOLVE_COMPLEX64 = 3, BSRSOLVE_COMPLEX128 = 4
  integer, parameter :: BSRSOLVE_INDEX64 = 256, BSRSOLVE_ONE_BASED = 512, BSRSOLVE_COLUMN_MAJOR = 1024, &
    BSRSOLVE_DEVICE_MEMORY = 2048, BSRSOLVE_NONLINEAR = 4096
end module

module bsrsolve_c
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_c_binding, only: i4 => c_int32_t, i8 => c_int64_t
  use bsrsolve_constants
  implicit none

  abstract interface
    integer(i4) function bsrsolve_apply(context, rows, columns, x, y, stream) bind(C)
      import
      type(c_ptr), value :: context, x, y, stream
      integer(i8), value :: rows, columns
    end function
    integer(i4) function bsrsolve_monitor(context, iteration, residual) bind(C)
      import
      type(c_ptr), value :: context
      integer(i8), value :: iteration
      real(c_double), value :: residual
    end function
  end interface

  interface
    integer(c_size_t) function c_length(text) bind(C, name="strlen")
      import
      type(c_ptr), value :: text
    end function
    type(c_ptr) function c_last_error() bind(C, name="bsrsolve_last_error")
      import
    end function
    type(c_ptr) function c_last_warning() bind(C, name="bsrsolve_last_warning")
      import
    end function
    type(c_ptr) function c_version() bind(C, name="bsrsolve_version")
      import
    end function
    integer(i4) function c_fail(status, message) bind(C, name="bsrsolve_set_last_error")
      import
      integer(i4), value :: status
      character(kind=c_char), intent(in) :: message(*)
    end function
    integer(i4) function c_create_bsr(matrix, format, rows, columns, height, width, starts, indices, values) &
        bind(C, name="bsrsolve_matrix_create_bsr")
      import
      type(c_ptr), intent(out) :: matrix
      integer(i4), value :: format
      integer(i8), value :: rows, columns, height, width
      integer(i8), intent(in) :: starts(*), indices(*)
      type(c_ptr), value :: values
    end function
    integer(i4) function c_create_dense(matrix, format, rows, columns, leading, values) &
        bind(C, name="bsrsolve_matrix_create_dense")
      import
      type(c_ptr), intent(out) :: matrix
      integer(i4), value :: format
      integer(i8), value :: rows, columns, leading
      type(c_ptr), value :: values
    end function
    integer(i4) function c_create_operator(matrix, format, rows, block_size, apply, apply_transpose, context) &
        bind(C, name="bsrsolve_matrix_create_operator")
      import
      type(c_ptr), intent(out) :: matrix
      integer(i4), value :: format
      integer(i8), value :: rows, block_size
      type(c_funptr), value :: apply, apply_transpose
      type(c_ptr), value :: context
    end function
    integer(i4) function c_destroy_matrix(matrix) bind(C, name="bsrsolve_matrix_destroy")
      import
      type(c_ptr), value :: matrix
    end function
    integer(i4) function c_create(solver) bind(C, name="bsrsolve_create")
      import
      type(c_ptr), intent(out) :: solver
    end function
    integer(i4) function c_destroy(solver) bind(C, name="bsrsolve_destroy")
      import
      type(c_ptr), value :: solver
    end function
    integer(i4) function c_set_options(solver, options) bind(C, name="bsrsolve_set_options")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: options(*)
    end function
    integer(i4) function c_set_text(solver, name, text) bind(C, name="bsrsolve_set_text")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*), text(*)
    end function
    integer(i4) function c_set_integer(solver, name, number) bind(C, name="bsrsolve_set_integer")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      integer(i8), value :: number
    end function
    integer(i4) function c_set_real(solver, name, number) bind(C, name="bsrsolve_set_real")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), value :: number
    end function
    integer(i4) function c_set_integers(solver, name, values, length) bind(C, name="bsrsolve_set_integers")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      integer(i8), intent(in) :: values(*)
      integer(i8), value :: length
    end function
    integer(i4) function c_set_matrix(solver, name, matrix) bind(C, name="bsrsolve_set_matrix")
      import
      type(c_ptr), value :: solver, matrix
      character(kind=c_char), intent(in) :: name(*)
    end function
    integer(i4) function c_set_stream(solver, stream) bind(C, name="bsrsolve_set_stream")
      import
      type(c_ptr), value :: solver, stream
    end function
    integer(i4) function c_set_monitor(solver, monitor, context) bind(C, name="bsrsolve_set_monitor")
      import
      type(c_ptr), value :: solver, context
      type(c_funptr), value :: monitor
    end function
    integer(i4) function c_setup(solver, a, x) bind(C, name="bsrsolve_setup")
      import
      type(c_ptr), value :: solver, a, x
    end function
    integer(i4) function c_update(solver, a) bind(C, name="bsrsolve_update")
      import
      type(c_ptr), value :: solver, a
    end function
    integer(i4) function c_solve(solver, b, x0, x) bind(C, name="bsrsolve_solve")
      import
      type(c_ptr), value :: solver, b, x0, x
    end function
    integer(i4) function c_multiply(solver, x, y) bind(C, name="bsrsolve_multiply")
      import
      type(c_ptr), value :: solver, x, y
    end function
    integer(i4) function c_solve_batch(solver, members, a, b, x) bind(C, name="bsrsolve_solve_batch")
      import
      type(c_ptr), value :: solver, a, b, x
      integer(i8), value :: members
    end function
    integer(i4) function c_estimate(solver, flops, entries, memory) bind(C, name="bsrsolve_estimate")
      import
      type(c_ptr), value :: solver
      real(c_double), intent(inout) :: flops
      integer(i8), intent(inout) :: entries, memory
    end function
    integer(i4) function c_slogdet(solver, views, signs, logarithms) bind(C, name="bsrsolve_slogdet")
      import
      type(c_ptr), value :: solver
      integer(i8), value :: views
      real(c_double), intent(inout) :: signs(*), logarithms(*)
    end function
    integer(i4) function c_schur(solver, indices, length, s) bind(C, name="bsrsolve_schur")
      import
      type(c_ptr), value :: solver, s
      integer(i8), intent(in) :: indices(*)
      integer(i8), value :: length
    end function
    integer(i4) function c_selected_inverse(solver, g) bind(C, name="bsrsolve_selected_inverse")
      import
      type(c_ptr), value :: solver, g
    end function
    integer(i4) function c_get_integer(solver, name, number) bind(C, name="bsrsolve_get_integer")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      integer(i8), intent(inout) :: number
    end function
    integer(i4) function c_get_real(solver, name, number) bind(C, name="bsrsolve_get_real")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(inout) :: number
    end function
    integer(i4) function c_get_text(solver, name, text, capacity, length) bind(C, name="bsrsolve_get_text")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      character(kind=c_char), intent(inout) :: text(*)
      integer(i8), value :: capacity
      integer(i8), intent(inout) :: length
    end function
    integer(i4) function c_get_integers(solver, name, values, capacity, length) bind(C, name="bsrsolve_get_integers")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      integer(i8), intent(inout) :: values(*), length
      integer(i8), value :: capacity
    end function
    integer(i4) function c_get_reals(solver, name, values, capacity, length) bind(C, name="bsrsolve_get_reals")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(inout) :: values(*)
      integer(i8), value :: capacity
      integer(i8), intent(inout) :: length
    end function
    integer(i4) function c_newton_krylov(solver, f, jacobian, context, x, options) bind(C, name="bsrsolve_newton_krylov")
      import
      type(c_ptr), value :: solver, context, x
      type(c_funptr), value :: f, jacobian
      character(kind=c_char), intent(in) :: options(*)
    end function
  end interface

contains

  pure function to_c(text)
    character(*), intent(in) :: text
    character(len_trim(text) + 1, kind=c_char) :: to_c
    to_c = trim(text)//c_null_char
  end function

  !> Records the message as the last error, and returns the status.
  integer(i4) function failure(status, message)
    integer, intent(in) :: status
    character(*), intent(in) :: message
    failure = c_fail(int(status, i4), to_c(message))
  end function

  function from_c(address) result(text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(address, letters, [c_length(address)])
    allocate(character(size(letters)) :: text)
    if (size(letters) > 0) text = transfer(letters, text)
  end function
end module
