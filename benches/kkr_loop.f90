! A loop over energies and k-points as in KKRnano, timed through tfqmrgpu_bsrsv_complete and through a kept solver.
!
!   gfortran -O2 benches/kkr_loop.f90 $(pkg-config --cflags --libs bsrsolve tfqmrgpu) -o kkr_loop && ./kkr_loop
!
! The atoms of an fcc cluster couple to their 18 nearest neighbours by random blocks with a Bloch phase. The ways
! take turns at each point, so that they meet the same load on the machine. Each pays for its set-up.
program kkr_loop
  use bsrsolve
  use tfqmrgpu, only: tfqmrgpu_bsrsv_complete, tfqmrgpu_bsrsv_release
  implicit none
  integer, parameter :: dp = kind(1d0), n = 16, energies = 4
  integer, allocatable :: sites(:,:), a_rows(:), a_columns(:), x_rows(:), x_columns(:), b_rows(:), b_columns(:)
  complex(dp), allocatable :: coupling(:,:,:), a(:,:,:), b(:,:,:), x(:,:,:), kept_x(:,:,:)
  integer :: atoms

  print '(a)', "| Atoms | Sources | Solves | Kept solver, ms a solve | `complete` | Ratio | `complete` without reuse |"
  print '(a)', "|---|---|---|---|---|---|---|"
  call compare(reach=4, sources=1, points=200)
  call compare(reach=10, sources=1, points=25)
  call compare(reach=18, sources=4, points=12)

contains

  !> Each source sees the atoms within a squared distance of `reach`, in half lattice constants.
  subroutine build(reach, sources)
    integer, intent(in) :: reach, sources
    integer, parameter :: origins(3, 4) = reshape([0, 0, 0, 1, 1, 0, 1, 0, 1, 0, 1, 1], [3, 4])
    real(dp), allocatable :: parts(:,:,:,:)
    integer :: i, j, k, s, site(3), nearest
    sites = origins(:, :sources)
    do k = 0, 13**3 - 1
      site = [mod(k, 13), mod(k / 13, 13), k / 13**2] - 6
      nearest = minval([(sum((site - origins(:, s))**2), s = 1, sources)])
      if (mod(sum(site), 2) == 0 .and. nearest > 0 .and. nearest <= reach) &
        sites = reshape([sites, site], [3, size(sites, 2) + 1])
    end do
    atoms = size(sites, 2)
    call neighbours(atoms, 4, a_rows, a_columns)
    call neighbours(sources, reach, x_rows, x_columns)
    call neighbours(sources, 0, b_rows, b_columns)

    allocate(parts(n, n, size(a_columns), 2))
    call random_init(repeatable=.true., image_distinct=.false.)
    call random_number(parts)
    coupling = cmplx(parts(:, :, :, 1) - 0.5, parts(:, :, :, 2) - 0.5, dp) / sqrt(19.0 * n / 6)
    a = coupling
    b = reshape([(((merge(1, 0, i == j), i = 1, n), j = 1, n), s = 1, sources)], [n, n, sources])
    x = reshape([(0, i = 1, n * n * size(x_columns))], [n, n, size(x_columns)])
    kept_x = x
  end subroutine

  subroutine neighbours(candidates, reach, rows, columns)
    integer, intent(in) :: candidates, reach
    integer, allocatable, intent(out) :: rows(:), columns(:)
    integer :: i, j
    rows = [1]
    allocate(columns(0))
    do i = 1, atoms
      columns = [columns, pack([(j, j = 1, candidates)], &
        [(sum((sites(:, i) - sites(:, j))**2) <= reach, j = 1, candidates)])]
      rows = [rows, size(columns) + 1]
    end do
  end subroutine

  subroutine fill_a(energy, point)
    integer, intent(in) :: energy, point
    integer :: row, k, i
    do row = 1, atoms
      do k = a_rows(row), a_rows(row + 1) - 1
        associate (angle => 0.1_dp * point * sum([1, 2, 3] * (sites(:, row) - sites(:, a_columns(k)))))
          a(:, :, k) = -(0.3_dp + 0.1_dp * energy) * exp(cmplx(0, angle, dp)) * coupling(:, :, k)
        end associate
        do i = 1, merge(n, 0, a_columns(k) == row)
          a(i, i, k) = a(i, i, k) + 1
        end do
      end do
    end do
  end subroutine

  subroutine complete(sources)
    integer, intent(in) :: sources
    integer :: iterations, ierr
    real(dp) :: residual
    iterations = 2000
    residual = 1d-9
    ierr = 0
    call tfqmrgpu_bsrsv_complete(atoms, n, a_rows, a_columns, a, 't', x_rows, x_columns, x, 't', &
      b_rows(:sources + 1), b_columns, b, 't', iterations, residual, 0, ierr)
  end subroutine

  subroutine compare(reach, sources, points)
    integer, intent(in) :: reach, sources, points
    type(bsrsolve_solver) :: solver
    type(bsrsolve_pattern) :: b_pattern
    real(dp) :: seconds(0:2), start
    integer :: energy, point, turn, way
    call build(reach, sources)
    b_pattern = bsrsolve_pattern(b_rows, b_columns)
    call bsrsolve_create(solver, "rtol=1e-9 maxiter=2000")
    seconds = 0
    do energy = 1, energies
      do point = 1, points
        do turn = 0, 1
          way = modulo(turn + point, 2)
          call fill_a(energy, point)
          start = now()
          if (way == 1) then
            call complete(sources)
          else
            if (energy * point == 1) then
              call bsrsolve_setup(solver, bsrsolve_pattern(a_rows, a_columns), a, bsrsolve_pattern(x_rows, x_columns))
            else
              call bsrsolve_update(solver, a)
            end if
            call bsrsolve_solve(solver, b_pattern, b, kept_x)
          end if
          seconds(way) = seconds(way) + now() - start
        end do
        if (.not. all(abs(x - kept_x) < 1d-7)) error stop "the two ways disagree"
      end do
    end do
    call bsrsolve_destroy(solver)

    do energy = 1, energies
      do point = 1, points
        call fill_a(energy, point)
        start = now()
        if (tfqmrgpu_bsrsv_release() /= 0) error stop "release"
        call complete(sources)
        seconds(2) = seconds(2) + now() - start
      end do
    end do
    seconds = 1000 * seconds / (energies * points)
    print '(3("| ",i0," "),4("|",f8.2," "),"|")', atoms, sources, energies * points, seconds(0:1), &
      seconds(1) / seconds(0), seconds(2)
  end subroutine

  real(dp) function now()
    integer(selected_int_kind(18)) :: ticks, rate
    call system_clock(ticks, rate)
    now = real(ticks, dp) / rate
  end function
end program
