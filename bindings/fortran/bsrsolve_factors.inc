! Batches, and what follows from the factors. Typed arrays come here through bsrsolve_typed.inc.

module bsrsolve_factors
  use bsrsolve_c
  use bsrsolve_arrays
  use bsrsolve_handle
  implicit none
  private
  public :: bsrsolve_estimate, bsrsolve_slogdet, schur_array, inverse_array, batch_arrays

  interface bsrsolve_slogdet
    module procedure slogdet_one, slogdet_views
  end interface

contains

  !> The operations, the scalars and the bytes that the direct method's factors will take.
  subroutine bsrsolve_estimate(solver, flops, entries, memory, status)
    type(bsrsolve_solver), intent(inout) :: solver
    real(c_double), intent(out), optional :: flops
    integer(i8), intent(out), optional :: entries, memory
    integer, intent(out), optional :: status
    real(c_double) :: operations
    integer(i8) :: scalars, bytes
    operations = 0
    scalars = 0
    bytes = 0
    call finish(c_estimate(solver%handle, operations, scalars, bytes), status)
    if (present(flops)) flops = operations
    if (present(entries)) entries = scalars
    if (present(memory)) memory = bytes
  end subroutine

  !> One sign and one logarithm for each block column of X.
  subroutine slogdet_views(solver, signs, logarithms, status)
    type(bsrsolve_solver), intent(inout) :: solver
    complex(c_double_complex), intent(out) :: signs(:)
    real(c_double), intent(out) :: logarithms(size(signs))
    integer, intent(out), optional :: status
    real(c_double) :: parts(2, size(signs))
    parts = 0
    logarithms = 0
    call finish(c_slogdet(solver%handle, size(signs, kind=i8), parts, logarithms), status)
    signs = cmplx(parts(1, :), parts(2, :), c_double_complex)
  end subroutine

  subroutine slogdet_one(solver, sign, logarithm, status)
    type(bsrsolve_solver), intent(inout) :: solver
    complex(c_double_complex), intent(out) :: sign
    real(c_double), intent(out) :: logarithm
    integer, intent(out), optional :: status
    complex(c_double_complex) :: signs(1)
    real(c_double) :: logarithms(1)
    call slogdet_views(solver, signs, logarithms, status)
    sign = signs(1)
    logarithm = logarithms(1)
  end subroutine

  !> The indices count from 1.
  subroutine schur_array(solver, indices, s, status)
    type(bsrsolve_solver), intent(inout) :: solver
    integer, intent(in) :: indices(:)
    type(bsrsolve_array), intent(in) :: s
    integer, intent(out), optional :: status
    type(c_ptr) :: matrix(1)
    integer(i4) :: code
    code = 0
    if (any(indices < 1)) code = failure(BSRSOLVE_ERROR_INVALID, "indices: must count from 1")
    call describe_array("S", s, matrix(1), code)
    if (code == 0) code = c_schur(solver%handle, int(indices, i8) - 1, size(indices, kind=i8), matrix(1))
    call release(matrix)
    call finish(code, status)
  end subroutine

  !> G is on the pattern of A.
  subroutine inverse_array(solver, g, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_array), intent(in) :: g
    integer, intent(out), optional :: status
    type(c_ptr) :: matrix(1)
    integer(i4) :: code
    code = 0
    if (.not. allocated(solver%a_pattern)) &
      code = failure(BSRSOLVE_ERROR_ORDER, "solver: call bsrsolve_setup with the values of A first")
    call describe_array("G", g, matrix(1), code, solver%a_pattern)
    if (code == 0) code = c_selected_inverse(solver%handle, matrix(1))
    call release(matrix)
    call finish(code, status)
  end subroutine

  !> The arrays are those of the first member, and `members` are the counts of all three.
  subroutine batch_arrays(solver, members, a, b, x, status, a_pattern)
    type(bsrsolve_solver), intent(inout) :: solver
    integer, intent(in) :: members(3)
    type(bsrsolve_array), intent(in) :: a, b, x
    integer, intent(out), optional :: status
    type(bsrsolve_pattern), intent(in), optional :: a_pattern
    type(c_ptr) :: matrices(3)
    integer(i4) :: code
    code = 0
    if (any(members /= members(1))) code = failure(BSRSOLVE_ERROR_INVALID, "A, B and X: differ in their last extent")
    call describe_array("A", a, matrices(1), code, a_pattern)
    call describe_array("B", b, matrices(2), code)
    call describe_array("X", x, matrices(3), code)
    if (code == 0) code = c_solve_batch(solver%handle, int(members(1), i8), matrices(1), matrices(2), matrices(3))
    call release(matrices)
    call finish(code, status)
  end subroutine
end module
