! Green functions through the Fortran module, against the inverse of a 2 x 2 matrix and closed forms for a chain.
program green
  use bsrsolve
  implicit none
  integer, parameter :: dp = kind(1d0)
  complex(dp), parameter :: i = (0, 1), energies(2) = [(0.3_dp, 0.4_dp), (-1.0_dp, 0.1_dp)]
  type(bsrsolve_solver) :: solver
  type(bsrsolve_pattern) :: one
  complex(dp) :: h(2, 2, 2), s(2, 2, 2), sigma(2, 2, 2), g(2, 2, 1, 2), rho(2, 2, 1), lead(1, 1, 1), exact(2, 2), &
    weighted
  complex(dp), allocatable :: traces(:,:), points(:), weights(:), hoppings(:,:,:), hk(:,:,:)
  real(dp), allocatable :: errors(:,:), transmissions(:)
  integer, allocatable :: cells(:,:)
  character(32) :: algorithm
  real(dp) :: fermi
  integer :: point, k, status, unit

  call bsrsolve_create(solver)
  one = bsrsolve_pattern([1, 2], [1])
  h = reshape([1 + 0 * i, 2 * i, 0.5_dp + 0 * i, -1 + 0 * i, 0 * i, -i, i, 0 * i], shape(h))
  s = reshape([1.0_dp, 0.1_dp, 0.2_dp, 1.0_dp, 1.0_dp, 0.0_dp, 0.0_dp, 2.0_dp], shape(s))
  sigma = reshape([-i, 0 * i, 0.3_dp * i, 0 * i, 0 * i, 0 * i, 0 * i, -2 * i], shape(sigma))
  call bsrsolve_green(solver, one, h, energies, [1], g, s=s, weights=[0.25_dp, 0.75_dp], self_energy_pattern=one, &
    self_energy=sigma, traces=traces, truncation_errors=errors, algorithm="selected_inversion")
  do point = 1, 2
    do k = 1, 2
      exact = (0.5_dp * k - 0.25_dp) * inverse(energies(point) * s(:, :, k) - h(:, :, k) - sigma(:, :, point))
      g(:, :, 1, point) = g(:, :, 1, point) - exact
      traces(1, point) = traces(1, point) - sum(transpose(s(:, :, k)) * exact)
    end do
  end do
  call bsrsolve_get(solver, "algorithm", algorithm)
  call check(all(abs(g) < 1e-9) .and. all(abs(traces) < 1e-9) .and. all(errors <= 0) .and. &
    algorithm == "selected_inversion")
  call bsrsolve_green(solver, one, h, energies, [1], g, status=status)
  call check(status == BSRSOLVE_ERROR_INVALID .and. index(bsrsolve_last_error(), "H: has 2 blocks") > 0)

  ! The second H has the levels -1 and 1, and the projector (1 - H) / 2 on the first.
  call bsrsolve_fermi_level(solver, one, h(:, :, 2:), 1.0_dp, fermi)
  call bsrsolve_density_matrix(solver, one, h(:, :, 2:), fermi, rho)
  call check(abs(fermi) < 1e-9 .and. all(abs(rho(:, :, 1) - (reshape([1, 0, 0, 1], [2, 2]) - h(:, :, 2)) / 2) < 1e-9))
  call bsrsolve_contour(-2.0_dp, 0.0_dp, points, weights, temperature=0.5_dp, highest=2.0_dp)
  weighted = sum(weights / (points - 1))
  call check(abs(-aimag(weighted) / acos(-1.0_dp) - 1 / (1 + exp(2.0_dp))) < 1e-7)

  call bsrsolve_lead_self_energy(solver, reshape([0 * i], [1, 1]), reshape([i], [1, 1]), [1 + 0 * i], lead)
  call bsrsolve_transmission(solver, one, h(:, :, 2:), [1 + 0 * i], lead, lead, transmissions)
  call check(abs(lead(1, 1, 1) - (1 - sqrt(3.0_dp) * i) / 2) < 1e-7 .and. abs(transmissions(1) - 1) < 1e-7)

  open(newunit=unit, file="pair_f90_hr.dat")
  write(unit, '(a)') "a pair", "2", "1", "2", "1 0 0 1 1 0 0", "1 0 0 2 1 0 0", "1 0 0 1 2 6 0", "1 0 0 2 2 0 0"
  flush(unit)
  call bsrsolve_read_wannier90("pair_f90_hr.dat", cells, hoppings)
  close(unit, status="delete")
  call bsrsolve_bloch_sum(cells, hoppings, reshape([0.25_dp, 0.0_dp, 0.0_dp], [3, 1]), hk)
  call check(all(abs(hk(:, :, 1) - reshape([0 * i, 0 * i, 3 * i, 0 * i], [2, 2])) < 1e-14))
  call bsrsolve_destroy(solver)

contains

  pure function inverse(a)
    complex(dp), intent(in) :: a(2, 2)
    complex(dp) :: inverse(2, 2)
    inverse = reshape([a(2, 2), -a(2, 1), -a(1, 2), a(1, 1)], [2, 2]) / (a(1, 1) * a(2, 2) - a(1, 2) * a(2, 1))
  end function

  subroutine check(holds)
    logical, intent(in) :: holds
    integer, save :: number = 0
    number = number + 1
    if (.not. holds) print '(a, i0, a)', "check ", number, " failed"
    if (.not. holds) error stop 1
  end subroutine
end program
