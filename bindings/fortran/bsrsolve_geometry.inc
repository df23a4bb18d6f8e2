! What follows from where the atoms are.

module bsrsolve_geometry
  use bsrsolve_c
  use bsrsolve_handle, only: bsrsolve_solver, finish
  implicit none
  private
  public :: bsrsolve_cells_from_positions, bsrsolve_set_cells

  interface
    integer(i4) function c_cells(atoms, dimensions, positions, vectors, lattice, cells) &
        bind(C, name="bsrsolve_cells_from_positions")
      import
      integer(i8), value :: atoms, dimensions, vectors
      real(c_double), intent(in) :: positions(*), lattice(*)
      integer(i8), intent(out) :: cells(*)
    end function
  end interface

contains

  !> positions(dimensions, atoms) gives cells(3, atoms). The lattice vectors are columns; by default the shortest.
  subroutine bsrsolve_cells_from_positions(positions, cells, lattice, status)
    real(c_double), intent(in) :: positions(:,:)
    integer, allocatable, intent(out) :: cells(:,:)
    real(c_double), intent(in), optional :: lattice(:,:)
    integer, intent(out), optional :: status
    real(c_double), allocatable :: vectors(:,:)
    integer(i8), allocatable :: found(:,:)
    integer(i4) :: code
    allocate(vectors(size(positions, 1), 0))
    allocate(found(3, size(positions, 2)), source=0_i8)
    if (present(lattice)) vectors = lattice
    if (size(vectors, 1) == size(positions, 1)) then
      code = c_cells(size(positions, 2, i8), size(positions, 1, i8), positions, size(vectors, 2, i8), vectors, found)
    else
      code = failure(BSRSOLVE_ERROR_INVALID, "lattice: must have as many rows as the positions")
    end if
    cells = int(found)
    call finish(code, status)
  end subroutine

  !> Chooses the circulant preconditioner, with cells(3, atoms).
  subroutine bsrsolve_set_cells(solver, cells, status)
    type(bsrsolve_solver), intent(inout) :: solver
    integer, intent(in) :: cells(:,:)
    integer, intent(out), optional :: status
    integer(i4) :: code
    code = 0
    if (size(cells, 1) /= 3) code = failure(BSRSOLVE_ERROR_INVALID, "cells: must have three rows")
    if (code == 0) code = c_set_options(solver%handle, to_c("preconditioner=circulant"))
    if (code == 0) code = c_set_integers(solver%handle, to_c("preconditioner.cells"), &
      reshape(int(cells, i8), [size(cells)]), size(cells, kind=i8))
    call finish(code, status)
  end subroutine
end module
