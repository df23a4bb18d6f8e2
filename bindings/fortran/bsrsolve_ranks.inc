! Solvers that span the ranks of an MPI communicator. Nothing here needs MPI's own module.

module bsrsolve_ranks
  use bsrsolve_c
  use bsrsolve_handle, only: bsrsolve_solver, finish
  implicit none
  private
  public :: bsrsolve_set_communicator, bsrsolve_agree, bsrsolve_deal_sources, shared, shared_in_solve

  interface
    integer(i4) function c_set_communicator(solver, communicator) bind(C, name="bsrsolve_set_communicator")
      import
      type(c_ptr), value :: solver
      integer(i4), value :: communicator
    end function
    integer(i4) function c_agree(solver, status) bind(C, name="bsrsolve_agree")
      import
      type(c_ptr), value :: solver
      integer(i4), value :: status
    end function
    integer(i4) function c_deal(sources, dimensions, positions, costs, ranks, owners) &
        bind(C, name="bsrsolve_deal_sources")
      import
      integer(i8), value :: sources, dimensions
      real(c_double), intent(in) :: positions(*), costs(*)
      integer(i4), value :: ranks
      integer(i4), intent(out) :: owners(*)
    end function
  end interface

contains

  !> `communicator` is that of `use mpi`, or comm%mpi_val with `use mpi_f08`. All its ranks call this.
  subroutine bsrsolve_set_communicator(solver, communicator, status)
    type(bsrsolve_solver), intent(inout) :: solver
    integer, intent(in) :: communicator
    integer, intent(out), optional :: status
    call finish(c_set_communicator(solver%handle, int(communicator, i4)), status)
  end subroutine

  !> If `status` is negative on any rank, it becomes the same error on all. All ranks call this.
  subroutine bsrsolve_agree(solver, status)
    type(bsrsolve_solver), intent(in) :: solver
    integer, intent(inout) :: status
    status = c_agree(solver%handle, int(status, i4))
  end subroutine

  !> The rank, from 0, of each source at positions(:, source).
  subroutine bsrsolve_deal_sources(positions, ranks, owners, costs, status)
    real(c_double), intent(in) :: positions(:,:)
    integer, intent(in) :: ranks
    integer, allocatable, intent(out) :: owners(:)
    real(c_double), intent(in), optional :: costs(:)
    integer, intent(out), optional :: status
    real(c_double), allocatable :: weights(:)
    integer(i4), allocatable :: dealt(:)
    integer(i4) :: code
    allocate(weights(size(positions, 2)), source=1.0_c_double)
    allocate(dealt(size(weights)), source=0_i4)
    if (present(costs)) weights = costs
    if (size(weights) == size(dealt)) then
      code = c_deal(size(dealt, kind=i8), size(positions, 1, i8), positions, weights, int(ranks, i4), dealt)
    else
      code = failure(BSRSOLVE_ERROR_INVALID, "costs: must have one entry for each source")
    end if
    owners = dealt
    call finish(code, status)
  end subroutine

  !> Stands in for a call that this rank cannot make, so that the other ranks' call fails with `code`.
  integer(i4) function shared(solver, code)
    type(bsrsolve_solver), intent(in) :: solver
    integer(i4), intent(in) :: code
    shared = code
    if (c_associated(solver%handle)) shared = c_agree(solver%handle, code)
  end function

  !> The same for a solve or a product, in which other ranks may have no part.
  integer(i4) function shared_in_solve(solver, code)
    type(bsrsolve_solver), intent(in) :: solver
    integer(i4), intent(in) :: code
    integer(i8) :: ranks
    shared_in_solve = code
    if (.not. c_associated(solver%handle)) return
    if (c_get_integer(solver%handle, to_c("ranks"), ranks) /= 0) return
    if (ranks > 1) shared_in_solve = shared(solver, code)
  end function
end module
