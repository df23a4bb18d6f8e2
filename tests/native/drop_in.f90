! Module tfqmrgpu and the external subroutines, against a dense solve. An argument picks a solve that fails or warns.
program test_drop_in
  use reference
  implicit none
  character(*), parameter :: letters = "ntch*"
  type(problem) :: p
  character(8) :: argument
  integer :: i

  p = new_problem(3, 2, 1)
  call get_command_argument(1, argument)
  if (argument == "fail") call failing()
  if (argument == "penalty") call penalised()
  call generic_steps()
  call rectangular("t", "n", "c")
  if (thorough() /= 0) then
    call external_steps()
    do i = 0, 124
      call rectangular(letter(i), letter(i / 5), letter(i / 25))
    end do
    call like_kkrnano()
  end if

contains

  character function letter(number)
    integer, intent(in) :: number
    letter = letters(mod(number, 5) + 1:)
  end function

  subroutine rectangular(transA, transX, transB)
    use tfqmrgpu, only: solve
    character, intent(in) :: transA, transX, transB
    complex(dp), allocatable :: x(:,:,:), expected(:,:,:)
    integer :: iterations, ierr
    real(dp) :: residual
    allocate(expected, source=stored(p%x%values, transX))
    allocate(x, source=0 * expected)
    iterations = 200
    residual = 1d-11
    ierr = 0
    call solve(rows, 3, 2, p%a%starts, p%a%indices, stored(p%a%values, transA), transA, p%x%starts, p%x%indices, x, &
      transX, p%b%starts, p%b%indices, stored(p%b%values, transB), transB, iterations, residual, 0, ierr)
    call check(all(abs(x - expected) < 1d-9) .and. residual < 1d-11 .and. iterations < 200 .and. ierr == 0, &
      "trans "//transA//transX//transB)
  end subroutine

  ! tests/native/run counts the set-ups that the debugging output announces.
  subroutine like_kkrnano()
    use tfqmrgpu, only: tfqmrgpu_bsrsv_complete, tfqmrgpu_bsrsv_release
    complex(dp), allocatable :: x(:,:,:)
    integer :: point, iterations, ierr
    real(dp) :: residual
    do point = 1, 4
      p = new_problem(4, 4, point)
      x = 0 * p%x%values
      iterations = 200
      residual = 1d-11
      ierr = 1
      call tfqmrgpu_bsrsv_complete(rows, 4, p%a%starts, p%a%indices, p%a%values, "t", p%x%starts, p%x%indices, x, "t", &
        p%b%starts(:4), p%b%indices, p%b%values, "t", iterations, residual, 6, ierr)
      call check(all(abs(x - p%x%values) < 1d-9) .and. ierr == 0, "a short rowPtrB")
      if (point == 3) call check(tfqmrgpu_bsrsv_release() == 0, "release")
    end do
  end subroutine

  subroutine failing()
    use tfqmrgpu, only: solve
    integer :: iterations, ierr
    real(dp) :: residual
    p = new_problem(4, 4, 0)
    iterations = 0
    residual = 1d-11
    ierr = 0
    call solve(rows, 4, p%a%starts, p%a%indices, p%a%values, "t", p%x%starts, p%x%indices, p%x%values, "t", &
      p%b%starts, p%b%indices, p%b%values, "t", iterations, residual, 0, ierr)
    stop
  end subroutine

  subroutine penalised()
    use tfqmrgpu, only: solve
    complex(dp) :: a(1, 1, 7), b(1, 1, 3), x(1, 1, 3)
    integer :: iterations, ierr
    real(dp) :: residual
    a(1, 1, :) = [1d30, -1d0, -1d0, 2d0, -1d0, -1d0, 2d0]
    b(1, 1, :) = [1d30, 0d0, 1d0]
    iterations = 200
    residual = 1d-9
    ierr = 0
    call solve(3, 1, [1, 3, 6, 8], [1, 2, 1, 2, 3, 2, 3], a, "n", [1, 2, 3, 4], [1, 1, 1], x, "n", &
      [1, 2, 3, 4], [1, 1, 1], b, "n", iterations, residual, 6, ierr)
    stop
  end subroutine

  subroutine generic_steps()
    use tfqmrgpu
    integer(TFQMRGPU_HANDLE_KIND) :: handle
    integer(TFQMRGPU_PLAN_KIND) :: plan
    integer(cuda_stream_kind) :: stream
    integer(8) :: bytes, buffer, registered
    complex(dp) :: x(3, 2, size(p%x%indices))
    real(dp) :: residual, flops, all_flops
    integer :: iterations, e(16)
    call create(handle, e(1))
    call set(handle, 5_cuda_stream_kind, e(2))
    call get(handle, stream, e(3))
    call create(handle, plan, rows, p%a%starts, size(p%a%indices), p%a%indices, p%x%starts, size(p%x%indices), &
      p%x%indices, p%b%starts, size(p%b%indices), p%b%indices, 0, e(4))
    call get(handle, plan, 3, 3, 2, 2, "z", bytes, e(5))
    call create(buffer, bytes, e(6))
    call set(handle, plan, buffer, e(7))
    call get(handle, plan, registered, e(8))
    call set(handle, plan, "A", p%a%values(:, 1, 1), 3, 3, "t", TFQMRGPU_LAYOUT_RIRIRIRI, e(9))
    call set(handle, plan, "B", p%b%values, 2, 3, "t", TFQMRGPU_LAYOUT_RIRIRIRI, e(10))
    call solve(handle, plan, 1d-11, 200, e(11))
    call get(handle, plan, residual, iterations, flops, all_flops, e(12))
    call get(handle, plan, "X", x, 2, 3, "t", TFQMRGPU_LAYOUT_RIRIRIRI, e(13))
    call free(buffer, e(14))
    call destroy(handle, plan, e(15))
    call destroy(handle, e(16))
    call check(all(e == 0) .and. stream == 5 .and. registered == buffer .and. handle == 0 .and. plan == 0, "statuses")
    call print_error(0, e(1))
    call check(all(abs(x - p%x%values) < 1d-9) .and. residual < 1d-11 .and. flops > 0, "the generic names")
  end subroutine

  ! Without the module, and in single precision.
  subroutine external_steps()
    include "tfqmrgpu_Fortran.h"
    integer(TFQMRGPU_HANDLE_KIND) :: handle, plan, bytes
    complex(sp) :: x(3, 2, size(p%x%indices))
    integer :: e(9)
    handle = -1
    plan = -1
    call tfqmrgpucreatehandle(handle, e(1))
    call tfqmrgpu_bsrsv_createplan(handle, plan, rows, p%a%starts, size(p%a%indices), p%a%indices, p%x%starts, &
      size(p%x%indices), p%x%indices, p%b%starts(:4), size(p%b%indices), p%b%indices, 0, e(2))
    call tfqmrgpu_bsrsv_buffersize(handle, plan, 3, 3, 2, 2, "c", bytes, e(3))
    call tfqmrgpu_bsrsv_setmatrix_c(handle, plan, "A", cmplx(p%a%values, kind=sp), 0, 0, "t", 85, e(4))
    call tfqmrgpu_bsrsv_setmatrix_c(handle, plan, "B", cmplx(stored(p%b%values, "*"), kind=sp), 0, 0, "*", 85, e(5))
    call tfqmrgpu_bsrsv_solve(handle, plan, 1d-5, 200, e(6))
    call tfqmrgpu_bsrsv_getmatrix_c(handle, plan, "X", x, 0, 0, "t", TFQMRGPU_LAYOUT_DEFAULT, e(7))
    call tfqmrgpu_bsrsv_destroyplan(handle, plan, e(8))
    call tfqmrgpudestroyhandle(handle, e(9))
    call check(all(e == 0) .and. all(abs(x - p%x%values) < 1d-4), "the external subroutines")
  end subroutine
end program
