! The Green function (E - H)^-1 of a chain of sites with two orbitals, at several energies. Each rank builds
! the rows of its own sites, and solves for the sources that it is dealt, each on the sites within reach.
program chain
  use mpi
  use bsrsolve
  implicit none
  integer, parameter :: dp = kind(1d0), sites = 60, reach = 8, n = 2
  integer, allocatable :: owners(:), sources(:), a_rows(:), a_columns(:)
  complex(dp), allocatable :: a(:,:,:), b(:,:,:), x(:,:,:)
  type(bsrsolve_solver) :: solver
  type(bsrsolve_pattern) :: units
  real(dp) :: own_trace, trace
  integer :: rank, ranks, first, last, point, site, ierror

  call MPI_Init_thread(MPI_THREAD_FUNNELED, point, ierror)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, ierror)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks, ierror)
  first = rank * sites / ranks + 1
  last = (rank + 1) * sites / ranks
  call near([(site, site = first, last)], [(site, site = 1, sites)], 1, a_rows, a_columns)

  call bsrsolve_deal_sources(reshape([(real(site, dp), site = 1, sites)], [1, sites]), ranks, owners)
  sources = pack([(site, site = 1, sites)], owners == rank)
  units = around_sources(0)
  allocate(a(n, n, size(a_columns)), b(n, n, size(sources)), x(n, n, size(sources)))
  b = reshape([([1, 0, 0, 1], site = 1, size(sources))], shape(b))

  call bsrsolve_create(solver, "rtol=1e-10")
  call bsrsolve_set_communicator(solver, MPI_COMM_WORLD)
  do point = 1, 3
    call fill_a(cmplx(0.5 * (point - 1), 0.5, dp))
    if (point == 1) then
      call bsrsolve_setup(solver, bsrsolve_pattern(a_rows, a_columns, columns=sites), a, around_sources(reach))
    else
      call bsrsolve_update(solver, a)
    end if
    call bsrsolve_solve(solver, units, b, x, x_pattern=units)
    own_trace = sum(aimag(x(1, 1, :) + x(2, 2, :)))
    call MPI_Reduce(own_trace, trace, 1, MPI_DOUBLE_PRECISION, MPI_SUM, 0, MPI_COMM_WORLD, ierror)
    if (rank == 0) print '(a,f10.5)', "Im tr G = ", trace
  end do
  call bsrsolve_destroy(solver)
  call MPI_Finalize(ierror)

contains

  !> For each site of `rows`, the places in `columns` of the sites within `distance`.
  subroutine near(rows, columns, distance, starts, indices)
    integer, intent(in) :: rows(:), columns(:), distance
    integer, allocatable, intent(out) :: starts(:), indices(:)
    integer :: i, j
    starts = [1]
    allocate(indices(0))
    do i = 1, size(rows)
      indices = [indices, pack([(j, j = 1, size(columns))], abs(columns - rows(i)) <= distance)]
      starts = [starts, size(indices) + 1]
    end do
  end subroutine

  type(bsrsolve_pattern) function around_sources(distance)
    integer, intent(in) :: distance
    integer, allocatable :: starts(:), indices(:)
    integer :: i
    call near([(i, i = 1, sites)], sources, distance, starts, indices)
    around_sources = bsrsolve_pattern(starts, indices, columns=size(sources))
  end function

  subroutine fill_a(energy)
    complex(dp), intent(in) :: energy
    integer :: row, k, i
    a = -0.2_dp
    do row = 1, last - first + 1
      do k = a_rows(row), a_rows(row + 1) - 1
        do i = 1, n
          a(i, i, k) = merge(energy - (i - 1), (-1.0_dp, 0.0_dp), a_columns(k) == first + row - 1)
        end do
      end do
    end do
  end subroutine
end program
