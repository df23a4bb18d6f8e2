! The Green function (E - H)^-1 of a chain of sites with two orbitals, at several energies with one set-up.
! Each of two sources sees only the four sites at its end of the chain. An argument gives options.
program energies
  use bsrsolve
  implicit none
  integer, parameter :: dp = kind(1d0), sites = 6, n = 2
  integer, parameter :: a_rows(*) = [1, 3, 6, 9, 12, 15, 17]
  integer, parameter :: a_columns(*) = [1, 2, 1, 2, 3, 2, 3, 4, 3, 4, 5, 4, 5, 6, 5, 6]
  integer, parameter :: x_rows(*) = [1, 2, 3, 5, 7, 8, 9], x_columns(*) = [1, 1, 1, 2, 1, 2, 2, 2]
  integer, parameter :: b_rows(*) = [1, 2, 2, 2, 2, 2, 3], b_columns(*) = [1, 2]
  complex(dp) :: a(n, n, size(a_columns)), b(n, n, size(b_columns)), x(n, n, size(x_columns))
  type(bsrsolve_solver) :: solver
  character(200) :: options
  real(dp) :: residual
  integer :: point

  call get_command_argument(1, options)
  b = reshape([1, 0, 0, 1, 1, 0, 0, 1], shape(b))

  call bsrsolve_create(solver, options)
  call bsrsolve_set(solver, "rtol", 1d-10)
  do point = 1, 3
    call fill_a(cmplx(0.5 * (point - 1), 0.5, dp))
    if (point == 1) then
      call bsrsolve_setup(solver, bsrsolve_pattern(a_rows, a_columns), a, bsrsolve_pattern(x_rows, x_columns))
    else
      call bsrsolve_update(solver, a)
    end if
    call bsrsolve_solve(solver, bsrsolve_pattern(b_rows, b_columns), b, x)
    call bsrsolve_get(solver, "residual", residual)
    print '(a,f9.6,a,es8.1)', "Im G = ", aimag(x(1, 1, 1)), ", residual", residual
  end do
  call bsrsolve_destroy(solver)

contains

  subroutine fill_a(energy)
    complex(dp), intent(in) :: energy
    integer :: site, k, i
    a = -0.2_dp
    do site = 1, sites
      do k = a_rows(site), a_rows(site + 1) - 1
        do i = 1, n
          a(i, i, k) = merge(energy - (i - 1), (-1.0_dp, 0.0_dp), a_columns(k) == site)
        end do
      end do
    end do
  end subroutine
end program
