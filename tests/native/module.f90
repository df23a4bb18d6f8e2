! Module bsrsolve: each generic form and scalar type against a dense solve, and the checks of shapes.
module callbacks
  use reference
  implicit none
contains
  integer(c_int32_t) function apply(context, height, width, x, y, stream) bind(C)
    type(c_ptr), value :: context, x, y, stream
    integer(c_int64_t), value :: height, width
    complex(dp), pointer :: a(:,:), argument(:,:), result(:,:)
    call c_f_pointer(context, a, [height, height])
    call c_f_pointer(x, argument, [height, width])
    call c_f_pointer(y, result, [height, width])
    result = matmul(a, argument)
    apply = 0
  end function

  integer(c_int32_t) function stop_at_two(context, iteration, residual) bind(C)
    type(c_ptr), value :: context
    integer(c_int64_t), value :: iteration
    real(c_double), value :: residual
    stop_at_two = merge(1, 0, iteration == 2 .and. residual < 1)
  end function
end module

program test_module
  use bsrsolve
  use callbacks
  implicit none
  type(problem), target :: p
  type(bsrsolve_pattern) :: pa, pb, px
  type(bsrsolve_solver) :: solver
  complex(dp), allocatable, target :: x(:,:,:), dense_x(:,:)
  integer :: status

  p = new_problem(3, 2, 1)
  pa = bsrsolve_pattern(p%a%starts, p%a%indices)
  pb = bsrsolve_pattern(int(p%b%starts - 1, c_int64_t), int(p%b%indices - 1, c_int64_t), base=0)
  px = bsrsolve_pattern(p%x%starts, p%x%indices)
  allocate(x(3, 2, size(p%x%indices)), dense_x(3 * rows, 2 * columns))

  call kept_solver()
  if (thorough() /= 0) then
    call bad_shapes()
    call operators()
    call one_call()
    call real_types()
    call verdicts()
    call factors()
  end if
  call bsrsolve_destroy(solver)

contains

  subroutine kept_solver()
    complex(dp), allocatable :: part(:,:,:), y(:,:,:), strided(:,:,:)
    real(dp), allocatable :: residuals(:)
    integer, allocatable :: statuses(:)
    character(16) :: method
    integer :: iterations
    logical :: converged
    call bsrsolve_create(solver, "restart=20")
    block
      character(16) :: device
      call get_environment_variable("BSRSOLVE_DEVICE", device)
      if (device /= "") call bsrsolve_set(solver, "device", trim(device))
    end block
    call bsrsolve_set(solver, "method", "gmres  ")
    call bsrsolve_set(solver, "rtol", 1d-11)
    call bsrsolve_set(solver, "warm_start", .false.)
    call bsrsolve_setup(solver, pa, 2 * p%a%values, px)
    call bsrsolve_solve(solver, pb, p%b%values, x)
    call check(all(abs(2 * x - p%x%values) < 1d-9), "set-up")

    call bsrsolve_update(solver, p%a%values)
    allocate(strided(6, 2, size(x, 3)))
    call bsrsolve_solve(solver, pb, p%b%values, strided(::2, :, :))
    x = strided(::2, :, :)
    call check(all(abs(x - p%x%values) < 1d-9), "update, and a strided X")
    call bsrsolve_get(solver, "method", method)
    call bsrsolve_get(solver, "converged", converged)
    call bsrsolve_get(solver, "residuals", residuals)
    call bsrsolve_get(solver, "status", statuses)
    call check(method == "gmres" .and. converged .and. size(residuals) == 6 .and. size(statuses) == 6, "results")
    call check(all(residuals <= 1d-11 .and. statuses == BSRSOLVE_SUCCESS), "each column")

    call bsrsolve_solve(solver, pb, p%b%values, x, from_x=.true.)
    call bsrsolve_get(solver, "iterations", iterations)
    call check(iterations == 0, "a start vector")

    allocate(y, mold=x)
    call bsrsolve_multiply(solver, x, y)
    call check(all(abs(y(:, :, [1, 2, 3, 6]) - p%b%values) < 1d-9), "the product")

    allocate(part, mold=p%b%values)
    call bsrsolve_solve(solver, pb, p%b%values, part, x_pattern=pb)
    call check(all(abs(part - p%x%values(:, :, [1, 2, 3, 6])) < 1d-9), "a part of X")
  end subroutine

  subroutine refused(code, text)
    integer, intent(in) :: code
    character(*), intent(in) :: text
    call check(status == code .and. index(bsrsolve_last_error(), text) > 0, text//" <> "//bsrsolve_last_error())
  end subroutine

  subroutine bad_shapes()
    type(bsrsolve_solver) :: unborn
    type(bsrsolve_pattern) :: unset
    character(2) :: short
    call bsrsolve_get(solver, "method", short, status)
    call refused(BSRSOLVE_ERROR_INVALID, "capacity")
    call bsrsolve_solve(solver, pb, p%b%values, x(:, :, 2:), status=status)
    call refused(BSRSOLVE_ERROR_INVALID, "X: has 10 blocks, but its pattern has 11")
    call bsrsolve_solve(solver, pb, p%b%values(:2, :, :), x, status=status)
    call refused(BSRSOLVE_ERROR_INVALID, "B: has blocks of 2 rows")
    call bsrsolve_solve(solver, pb, p%b%values(:, :1, :), x, status=status)
    call refused(BSRSOLVE_ERROR_INVALID, "columns")
    call bsrsolve_update(solver, p%a%values(:, :2, :), status)
    call refused(BSRSOLVE_ERROR_INVALID, "square")
    call bsrsolve_setup(solver, bsrsolve_pattern(p%a%starts, p%a%indices(2:)), p%a%values, status=status)
    call refused(BSRSOLVE_ERROR_INVALID, "cover 14 blocks, but there are 13")
    call bsrsolve_setup(solver, bsrsolve_pattern(p%a%starts, p%a%indices + 1), p%a%values, status=status)
    call refused(BSRSOLVE_ERROR_INVALID, "A: column indices: index 6 in row 1")
    call bsrsolve_setup(solver, pa, p%a%values, unset, status=status)
    call refused(BSRSOLVE_ERROR_INVALID, "has not been set")
    call bsrsolve_set(solver, "restart", [1, 2], status)
    call refused(BSRSOLVE_ERROR_INVALID, "not an array")
    call bsrsolve_set(solver, "restart", p%dense_b, status)
    call refused(BSRSOLVE_ERROR_INVALID, "not an array")
    call bsrsolve_setup(solver, pa, p%a%values)
    call bsrsolve_solve(solver, p%dense_b(2:, :), dense_x, status=status)
    call refused(BSRSOLVE_ERROR_INVALID, "B: has 14 rows, but A has 15")
    call bsrsolve_solve(solver, pb, p%b%values, x, status=status)
    call refused(BSRSOLVE_ERROR_ORDER, "pattern of X")
    call bsrsolve_update(unborn, p%a%values, status)
    call refused(BSRSOLVE_ERROR_ORDER, "bsrsolve_setup")
    call bsrsolve_set(unborn, "maxiter", 1, status)
    call refused(BSRSOLVE_ERROR_POINTER, "solver")
  end subroutine

  subroutine operators()
    type(bsrsolve_operator) :: a
    a = bsrsolve_operator(apply, BSRSOLVE_COMPLEX128, rows, 3, context=c_loc(p%dense_a))
    call bsrsolve_setup(solver, a, px)
    x = 0
    call bsrsolve_solve(solver, pb, bsrsolve_array(c_loc(p%b%values), BSRSOLVE_COMPLEX128, shape(p%b%values)), &
      bsrsolve_array(c_loc(x), BSRSOLVE_COMPLEX128, shape(x)))
    call check(all(abs(x - p%x%values) < 1d-9), "an operator, and arrays by address")
    call bsrsolve_set(solver, "preconditioner", a)
    call bsrsolve_setup(solver, pa, p%a%values)
    call bsrsolve_set_monitor(solver, stop_at_two)
    call bsrsolve_solve(solver, p%dense_b, dense_x, status=status)
    call refused(BSRSOLVE_INTERRUPTED, "interrupted")
    call bsrsolve_set_monitor(solver)
    call bsrsolve_solve(solver, p%dense_b, dense_x)
    call check(all(abs(dense_x - p%dense_x) < 1d-9), "an operator as preconditioner")
  end subroutine

  subroutine one_call()
    complex(sp) :: single(3, 2, size(x, 3))
    real(dp) :: residual
    integer :: iterations
    call bsrsolve_solve(pa, cmplx(p%a%values, kind=sp), pb, cmplx(p%b%values, kind=sp), px, single)
    call check(all(abs(single - p%x%values) < 1d-4), "one call in single precision")
    dense_x = 0
    call bsrsolve_solve(pa, p%a%values, p%dense_b, dense_x, "method=bicgstab", iterations, residual)
    call check(all(abs(dense_x - p%dense_x) < 1d-7) .and. iterations > 0 .and. residual <= 1d-8, "one dense call")
    call bsrsolve_solve(pa, p%a%values, p%dense_b(:, 1), dense_x(:, 1), "method=cgs maxiter=1", iterations, status=status)
    call check(status == BSRSOLVE_ITERATION_LIMIT .and. iterations == 1, "one call that does not converge")
  end subroutine

  subroutine verdicts()
    type(bsrsolve_pattern) :: chain
    real(dp) :: a(7), b(3), vector(3), condition
    real(sp) :: single(3)
    logical :: converged, limited
    chain = bsrsolve_pattern([1, 3, 6, 8], [1, 2, 1, 2, 3, 2, 3])
    a = [1d30, -1d0, -1d0, 2d0, -1d0, -1d0, 2d0]
    b = [1d30, 0d0, 1d0]
    call bsrsolve_solve(chain, a, b, vector, "method=gmres")
    call check(index(bsrsolve_last_warning(), "rows of A differ") > 0, "a penalty and a named method")
    call bsrsolve_solve(chain, a, b, vector)
    call check(all(abs(vector - 1) < 1d-7) .and. len(bsrsolve_last_warning()) == 0, "a penalty")

    a([1, 7]) = 1
    b = [0.1d0, 0.3d0, 0.7d0]
    call bsrsolve_solve(chain, a, b, vector, status=status)
    call refused(BSRSOLVE_SINGULAR, "singular")

    ! Without a status, a solve that rounding limits goes on.
    a(1) = 1.0003d0
    call bsrsolve_create(solver)
    call bsrsolve_setup(solver, chain, real(a, sp))
    call bsrsolve_solve(solver, real(b, sp), single)
    call bsrsolve_get(solver, "converged", converged)
    call bsrsolve_get(solver, "rounding_limited", limited)
    call bsrsolve_get(solver, "condition", condition)
    call check(limited .and. .not. converged .and. condition > 1d3, "the rounding floor")
    call check(index(bsrsolve_last_warning(), "rounding") > 0, "its warning")

    a([1, 7]) = 2
    call bsrsolve_create(solver, "method=gmres preconditioner=jacobi")
    call bsrsolve_setup(solver, chain, a)
    a(1) = 0
    call bsrsolve_update(solver, a, status)
    call check(status == BSRSOLVE_ERROR_INVALID, "a refused update")
    call bsrsolve_setup(solver, bsrsolve_pattern([1, 2], [1]), a(:1), status=status)
    call check(status == BSRSOLVE_ERROR_INVALID, "a refused set-up")
    call bsrsolve_solve(solver, [1d0, 0d0, 1d0], vector)
    call check(all(abs(vector - 1) < 1d-7), "the old A")
    a(1) = 2
    call bsrsolve_update(solver, a)
  end subroutine

  subroutine factors()
    type(bsrsolve_pattern) :: full
    real(dp) :: a(4, 2), g(4), s(1, 1), b(2, 1, 2), found(2, 1, 2), logarithm, flops
    complex(dp) :: sign
    ! By rows, the matrix is [1 2; 4 6].
    full = bsrsolve_pattern([1, 3, 5], [1, 2, 1, 2])
    a(:, 1) = [1, 2, 4, 6]
    a(:, 2) = 2 * a(:, 1)
    call bsrsolve_create(solver)
    call bsrsolve_setup(solver, full, a(:, 1))
    call bsrsolve_estimate(solver, flops=flops)
    call bsrsolve_slogdet(solver, sign, logarithm)
    call check(flops > 0 .and. abs(sign * exp(logarithm) + 2) < 1d-12, "the determinant")
    call bsrsolve_selected_inverse(solver, g)
    call check(all(abs(g - [-3d0, 1d0, 2d0, -0.5d0]) < 1d-12), "the selected inverse")
    call bsrsolve_schur(solver, [2], s)
    call check(abs(s(1, 1) + 2) < 1d-12, "the Schur complement")
    b = reshape([3, 10, 6, 20], shape(b))
    call bsrsolve_solve_batch(solver, full, a, b, found)
    call check(all(abs(found - 1) < 1d-10), "a sparse batch")
    ! As Fortran's own arrays, the same numbers are the transposes.
    found = 0
    call bsrsolve_set(solver, "transpose", "T")
    call bsrsolve_solve_batch(solver, reshape(a, [2, 2, 2]), b, found)
    call check(all(abs(found - 1) < 1d-10), "a dense batch")
    call bsrsolve_solve_batch(solver, full, a(:, :1), b, found, status)
    call refused(BSRSOLVE_ERROR_INVALID, "last extent")
  end subroutine

  subroutine real_types()
    real(sp) :: vector(rows)
    real(dp) :: several(rows, columns)
    complex(dp) :: rotated(rows)
    p = new_problem(1, 1, 2, real=.true.)
    call bsrsolve_solve(pa, real(p%a%values(1, 1, :), sp), real(p%dense_b(:, 1), sp), vector)
    call check(all(abs(vector - p%dense_x(:, 1)) < 1d-4), "CSR in single precision")
    call bsrsolve_solve(pa, real(p%a%values(1, 1, :)), real(p%dense_b), several)
    call check(all(abs(several - p%dense_x) < 1d-7), "CSR in double precision")
    call bsrsolve_create(solver)
    call bsrsolve_setup(solver, pa, real(p%a%values(1, 1, :)), scalar=BSRSOLVE_COMPLEX128)
    call bsrsolve_solve(solver, (1, 2) * p%dense_b(:, 2), rotated)
    call check(all(abs(rotated - (1, 2) * p%dense_x(:, 2)) < 1d-7), "a real A with a complex B")
  end subroutine
end program
