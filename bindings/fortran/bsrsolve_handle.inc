! The solver's handle, its options and its results.

module bsrsolve_handle
  use, intrinsic :: iso_fortran_env, only: error_unit
  use bsrsolve_c
  use bsrsolve_arrays, only: bsrsolve_pattern
  implicit none
  private
  public :: bsrsolve_solver, bsrsolve_create, bsrsolve_destroy, bsrsolve_set, bsrsolve_get
  public :: bsrsolve_set_stream, bsrsolve_set_monitor, bsrsolve_last_error, bsrsolve_last_warning, bsrsolve_version, finish

  type :: bsrsolve_solver
    !> The C handle, for calls from C.
    type(c_ptr) :: handle = c_null_ptr
    !> Those of the set-up. Only this module sets them.
    type(bsrsolve_pattern), allocatable :: a_pattern, x_pattern
  end type

  interface bsrsolve_set
    module procedure set_text, set_logical, set_integer_32, set_integer_64, set_real_32, set_real_64
    module procedure set_integers_32, set_integers_64
  end interface

  interface bsrsolve_get
    module procedure get_text, get_logical, get_integer_32, get_integer_64, get_real, get_integers, get_reals
  end interface

contains

  !> Hands `code` to a caller who asked for it. For any other, all but success stops the program.
  subroutine finish(code, status)
    integer(i4), intent(in) :: code
    integer, intent(out), optional :: status
    character(:), allocatable :: message
    if (present(status)) then
      status = code
    else if (code /= BSRSOLVE_SUCCESS) then
      message = bsrsolve_last_error()
      write(error_unit, '(2a)') "bsrsolve: ", message
      flush(error_unit)
      error stop 1
    end if
  end subroutine

  !> Explains this thread's last nonzero status.
  function bsrsolve_last_error() result(text)
    character(:), allocatable :: text
    text = from_c(c_last_error())
  end function

  !> Why the X of this thread's last solve may be less accurate than was asked for, or "".
  function bsrsolve_last_warning() result(text)
    character(:), allocatable :: text
    text = from_c(c_last_warning())
  end function

  function bsrsolve_version() result(text)
    character(:), allocatable :: text
    text = from_c(c_version())
  end function

  !> `options` are words name=value between blanks. A solver that already exists is destroyed first.
  subroutine bsrsolve_create(solver, options, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: status
    integer(i4) :: code
    integer :: ignored
    if (c_associated(solver%handle)) call bsrsolve_destroy(solver, ignored)
    code = c_create(solver%handle)
    if (code == 0 .and. present(options)) code = c_set_options(solver%handle, to_c(options))
    if (code /= 0) call bsrsolve_destroy(solver, ignored)
    call finish(code, status)
  end subroutine

  subroutine bsrsolve_destroy(solver, status)
    type(bsrsolve_solver), intent(inout) :: solver
    integer, intent(out), optional :: status
    call finish(c_destroy(solver%handle), status)
    solver = bsrsolve_solver()
  end subroutine

  subroutine bsrsolve_set_stream(solver, stream, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(c_ptr), intent(in) :: stream
    integer, intent(out), optional :: status
    call finish(c_set_stream(solver%handle, stream), status)
  end subroutine

  !> Without `monitor`, removes it.
  subroutine bsrsolve_set_monitor(solver, monitor, context, status)
    type(bsrsolve_solver), intent(inout) :: solver
    procedure(bsrsolve_monitor), optional :: monitor
    type(c_ptr), intent(in), optional :: context
    integer, intent(out), optional :: status
    type(c_funptr) :: address
    type(c_ptr) :: data
    address = c_null_funptr
    data = c_null_ptr
    if (present(monitor)) address = c_funloc(monitor)
    if (present(context)) data = context
    call finish(c_set_monitor(solver%handle, address, data), status)
  end subroutine

  subroutine set_text(solver, name, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    character(*), intent(in) :: value
    integer, intent(out), optional :: status
    call finish(c_set_text(solver%handle, to_c(name), to_c(value)), status)
  end subroutine

  subroutine set_logical(solver, name, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    logical, intent(in) :: value
    integer, intent(out), optional :: status
    call set_text(solver, name, merge("true ", "false", value), status)
  end subroutine

  subroutine set_integer_32(solver, name, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    integer(i4), intent(in) :: value
    integer, intent(out), optional :: status
    call finish(c_set_integer(solver%handle, to_c(name), int(value, i8)), status)
  end subroutine

  subroutine set_integer_64(solver, name, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    integer(i8), intent(in) :: value
    integer, intent(out), optional :: status
    call finish(c_set_integer(solver%handle, to_c(name), value), status)
  end subroutine

  subroutine set_real_32(solver, name, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    real(c_float), intent(in) :: value
    integer, intent(out), optional :: status
    call finish(c_set_real(solver%handle, to_c(name), real(value, c_double)), status)
  end subroutine

  subroutine set_real_64(solver, name, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    real(c_double), intent(in) :: value
    integer, intent(out), optional :: status
    call finish(c_set_real(solver%handle, to_c(name), value), status)
  end subroutine

  subroutine set_integers_32(solver, name, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    integer(i4), intent(in) :: value(:)
    integer, intent(out), optional :: status
    call set_integers_64(solver, name, int(value, i8), status)
  end subroutine

  subroutine set_integers_64(solver, name, value, status)
    type(bsrsolve_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    integer(i8), intent(in) :: value(:)
    integer, intent(out), optional :: status
    call finish(c_set_integers(solver%handle, to_c(name), value, size(value, kind=i8)), status)
  end subroutine

  subroutine get_integer_64(solver, name, value, status)
    type(bsrsolve_solver), intent(in) :: solver
    character(*), intent(in) :: name
    integer(i8), intent(out) :: value
    integer, intent(out), optional :: status
    value = 0
    call finish(c_get_integer(solver%handle, to_c(name), value), status)
  end subroutine

  subroutine get_integer_32(solver, name, value, status)
    type(bsrsolve_solver), intent(in) :: solver
    character(*), intent(in) :: name
    integer(i4), intent(out) :: value
    integer, intent(out), optional :: status
    integer(i8) :: wide
    call get_integer_64(solver, name, wide, status)
    if (wide > huge(value)) call finish(failure(BSRSOLVE_ERROR_INVALID, trim(name)//": needs a 64-bit integer"), status)
    value = int(min(wide, int(huge(value), i8)), i4)
  end subroutine

  subroutine get_logical(solver, name, value, status)
    type(bsrsolve_solver), intent(in) :: solver
    character(*), intent(in) :: name
    logical, intent(out) :: value
    integer, intent(out), optional :: status
    integer(i8) :: wide
    call get_integer_64(solver, name, wide, status)
    value = wide /= 0
  end subroutine

  subroutine get_real(solver, name, value, status)
    type(bsrsolve_solver), intent(in) :: solver
    character(*), intent(in) :: name
    real(c_double), intent(out) :: value
    integer, intent(out), optional :: status
    value = 0
    call finish(c_get_real(solver%handle, to_c(name), value), status)
  end subroutine

  subroutine get_text(solver, name, value, status)
    type(bsrsolve_solver), intent(in) :: solver
    character(*), intent(in) :: name
    character(*), intent(out) :: value
    integer, intent(out), optional :: status
    character(len(value) + 1, kind=c_char) :: text
    integer(i8) :: length
    text = c_null_char
    call finish(c_get_text(solver%handle, to_c(name), text, len(text, i8), length), status)
    value = text(:index(text, c_null_char) - 1)
  end subroutine

  subroutine get_integers(solver, name, value, status)
    type(bsrsolve_solver), intent(in) :: solver
    character(*), intent(in) :: name
    integer, allocatable, intent(out) :: value(:)
    integer, intent(out), optional :: status
    integer(i8), allocatable :: wide(:)
    integer(i8) :: none(0), length
    length = 0
    if (c_get_integers(solver%handle, to_c(name), none, 0_i8, length) /= 0) length = 0
    allocate(wide(length))
    call finish(c_get_integers(solver%handle, to_c(name), wide, size(wide, kind=i8), length), status)
    value = int(wide)
  end subroutine

  subroutine get_reals(solver, name, value, status)
    type(bsrsolve_solver), intent(in) :: solver
    character(*), intent(in) :: name
    real(c_double), allocatable, intent(out) :: value(:)
    integer, intent(out), optional :: status
    real(c_double) :: none(0)
    integer(i8) :: length
    length = 0
    if (c_get_reals(solver%handle, to_c(name), none, 0_i8, length) /= 0) length = 0
    allocate(value(length))
    call finish(c_get_reals(solver%handle, to_c(name), value, size(value, kind=i8), length), status)
  end subroutine
end module
