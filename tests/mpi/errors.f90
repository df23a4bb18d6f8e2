! What the Fortran module finds wrong on the last rank is an error on all. With an argument, nobody asks
! for a status, and the program stops.
program errors
  use mpi_f08
  use bsrsolve
  implicit none
  type(bsrsolve_solver) :: solver
  real(kind(1d0)) :: b(1), x(1)
  integer :: rank, ranks, bad, status

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  bad = merge(1, 0, rank == ranks - 1)
  call bsrsolve_create(solver, "device=cpu")
  call bsrsolve_set_communicator(solver, MPI_COMM_WORLD%mpi_val)
  if (command_argument_count() > 0) call bsrsolve_setup(solver, diagonal(rank + 1 + bad), [2d0])

  call bsrsolve_setup(solver, diagonal(rank + 1 + bad), [2d0], status=status)
  call expect("is out of the range")
  call bsrsolve_setup(solver, diagonal(rank + 1), [2d0])
  call bsrsolve_update(solver, spread(4d0, 1, 1 + bad), status)
  call expect("A: has 2 blocks")
  b = rank + 1
  call bsrsolve_solve(solver, b(:1 - bad), x, status=status)
  call expect("B: has 0 rows")
  call bsrsolve_solve(solver, b, x)
  if (abs(2 * x(1) - b(1)) > 1d-7) error stop "wrong solution"
  call bsrsolve_destroy(solver)
  call MPI_Finalize()

contains

  type(bsrsolve_pattern) function diagonal(column)
    integer, intent(in) :: column
    diagonal = bsrsolve_pattern([1, 2], [column], columns=ranks)
  end function

  subroutine expect(words)
    character(*), intent(in) :: words
    character(:), allocatable :: message
    character(12) :: origin
    message = bsrsolve_last_error()
    write(origin, '(a,i0,a)') "rank ", ranks - 1, ":"
    if (status == BSRSOLVE_ERROR_INVALID .and. index(message, trim(origin)) == 1 .and. index(message, words) > 0) return
    print *, rank, status, message
    error stop "not the error expected"
  end subroutine
end program
