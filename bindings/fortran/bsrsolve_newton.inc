! Nonlinear solves. Typed arrays and functions come here through bsrsolve_typed.inc.

module bsrsolve_newton
  use bsrsolve_c
  use bsrsolve_arrays
  use bsrsolve_handle
  implicit none
  private
  public :: newton_arrays

contains

  !> `matrix` lies in the context, and describes any `values` while the solve lasts.
  subroutine newton_arrays(solver, f, jacobian, context, matrix, x, options, status, pattern, values)
    type(bsrsolve_solver), intent(inout) :: solver
    type(c_funptr), value :: f, jacobian
    type(c_ptr), value :: context
    type(c_ptr), intent(inout), target :: matrix
    type(bsrsolve_array), intent(in) :: x
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: status
    type(bsrsolve_pattern), intent(in), optional :: pattern
    type(bsrsolve_array), intent(in), optional :: values
    character(:), allocatable :: words
    type(c_ptr) :: unknowns
    integer(i4) :: code
    code = 0
    words = ""
    if (present(options)) words = options
    call describe_array("x", x, unknowns, code)
    if (present(values)) call describe_array("jacobian", values, matrix, code, pattern)
    if (code == 0) code = c_newton_krylov(solver%handle, f, jacobian, context, unknowns, to_c(words))
    call release([unknowns, matrix])
    call finish(code, status)
  end subroutine
end module
