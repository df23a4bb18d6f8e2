! Green functions, and what follows from them, in double precision. Block-sparse values are (n, n, blocks); those
! of several k-points or energies follow each other along the last extent. Atoms count from 1.

module bsrsolve_green_functions
  use bsrsolve_c
  use bsrsolve_arrays
  use bsrsolve_handle, only: bsrsolve_solver, finish
  implicit none
  private
  public :: bsrsolve_green, bsrsolve_density_matrix, bsrsolve_fermi_level, bsrsolve_contour
  public :: bsrsolve_lead_self_energy, bsrsolve_transmission, bsrsolve_read_wannier90, bsrsolve_bloch_sum

  integer, parameter :: dp = c_double

  interface
    integer(i4) function c_green(solver, algorithm, kpoints, weights, h, s, self_energy, atoms, orbitals, &
        source_count, sources, views, points, energies, g, traces, errors) bind(C, name="bsrsolve_green")
      import
      type(c_ptr), value :: solver, h, s, self_energy, views, g
      character(kind=c_char), intent(in) :: algorithm(*)
      integer(i8), value :: kpoints, atoms, source_count, points
      real(dp), intent(in) :: weights(*)
      integer(i8), intent(in) :: orbitals(*), sources(*)
      complex(dp), intent(in) :: energies(*)
      complex(dp), intent(inout) :: traces(*)
      real(dp), intent(inout) :: errors(*)
    end function
    integer(i4) function c_density_matrix(solver, algorithm, kpoints, weights, h, s, fermi, temperature, rho) &
        bind(C, name="bsrsolve_density_matrix")
      import
      type(c_ptr), value :: solver, h, s, rho
      character(kind=c_char), intent(in) :: algorithm(*)
      integer(i8), value :: kpoints
      real(dp), intent(in) :: weights(*)
      real(dp), value :: fermi, temperature
    end function
    integer(i4) function c_fermi_level(solver, algorithm, kpoints, weights, h, s, charge, temperature, fermi) &
        bind(C, name="bsrsolve_fermi_level")
      import
      type(c_ptr), value :: solver, h, s
      character(kind=c_char), intent(in) :: algorithm(*)
      integer(i8), value :: kpoints
      real(dp), intent(in) :: weights(*)
      real(dp), value :: charge, temperature
      real(dp), intent(inout) :: fermi
    end function
    integer(i4) function c_contour(lowest, highest, fermi, temperature, gap, rtol, energies, weights, capacity, &
        length) bind(C, name="bsrsolve_contour")
      import
      real(dp), value :: lowest, highest, fermi, temperature, gap, rtol
      complex(dp), intent(inout) :: energies(*), weights(*)
      integer(i8), value :: capacity
      integer(i8), intent(inout) :: length
    end function
    integer(i4) function c_lead(solver, h00, h01, s00, s01, points, energies, eta, sigma) &
        bind(C, name="bsrsolve_lead_self_energy")
      import
      type(c_ptr), value :: solver, h00, h01, s00, s01, sigma
      integer(i8), value :: points
      complex(dp), intent(in) :: energies(*)
      real(dp), value :: eta
    end function
    integer(i4) function c_transmission(solver, h, s, points, energies, left, right, transmissions) &
        bind(C, name="bsrsolve_transmission")
      import
      type(c_ptr), value :: solver, h, s, left, right
      integer(i8), value :: points
      complex(dp), intent(in) :: energies(*)
      real(dp), intent(inout) :: transmissions(*)
    end function
    integer(i4) function c_read_wannier90(path, orbitals, cell_count, cells, hoppings) &
        bind(C, name="bsrsolve_read_wannier90")
      import
      character(kind=c_char), intent(in) :: path(*)
      integer(i8), intent(inout) :: orbitals, cell_count
      type(c_ptr), value :: cells, hoppings
    end function
    integer(i4) function c_bloch_sum(orbitals, cell_count, cells, hoppings, kpoints, k, h) bind(C, &
      name="bsrsolve_bloch_sum")
      import
      integer(i8), value :: orbitals, cell_count, kpoints
      integer(i8), intent(in) :: cells(*)
      complex(dp), intent(in) :: hoppings(*)
      real(dp), intent(in) :: k(*)
      complex(dp), intent(inout) :: h(*)
    end function
  end interface

contains

  !> g(n, n, sources, energies) gets each source's own block, or with `g_pattern`, of atoms by sources, those blocks.
  !> `s` is on the pattern of H. `traces` and `truncation_errors` are (sources, energies).
  subroutine bsrsolve_green(solver, pattern, h, energies, sources, g, s, weights, orbitals, views, g_pattern, &
      self_energy_pattern, self_energy, traces, truncation_errors, algorithm, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: pattern
    complex(dp), intent(in), target, contiguous :: h(:,:,:)
    complex(dp), intent(in) :: energies(:)
    integer, intent(in) :: sources(:)
    complex(dp), intent(inout), target, contiguous :: g(:,:,:,:)
    complex(dp), intent(in), target, contiguous, optional :: s(:,:,:), self_energy(:,:,:)
    real(dp), intent(in), optional :: weights(:)
    integer, intent(in), optional :: orbitals(:)
    type(bsrsolve_pattern), intent(in), optional :: views, g_pattern, self_energy_pattern
    complex(dp), allocatable, intent(out), optional :: traces(:,:)
    real(dp), allocatable, intent(out), optional :: truncation_errors(:,:)
    character(*), intent(in), optional :: algorithm
    integer, intent(out), optional :: status
    complex(dp), allocatable :: own_traces(:,:)
    real(dp), allocatable :: errors(:,:), shares(:)
    integer(i8), allocatable :: counts(:)
    integer(i8) :: extents(4)
    type(c_ptr) :: matrices(5), address
    integer(i4) :: code
    code = 0
    matrices = c_null_ptr
    extents = shape(g, i8)
    address = c_null_ptr
    if (size(g) > 0) address = c_loc(g)
    allocate(own_traces(size(sources), size(energies)), source=(0.0_dp, 0.0_dp))
    allocate(errors(size(sources), size(energies)), source=0.0_dp)
    call describe_model(pattern, h, s, weights, shares, matrices(1:2), code)
    call require(all(sources >= 1), "sources: must count from 1", code)
    call require(extents(4) == size(energies), "g: must have the energies along its last extent", code)
    call require(present(self_energy) .eqv. present(self_energy_pattern), "self_energy: needs its pattern", code)
    call describe_series("self_energy", self_energy, size(energies), matrices(3), code, self_energy_pattern)
    if (present(views)) call describe_unknowns(matrices(4), code, views)
    if (present(g_pattern)) then
      call describe_array("g", bsrsolve_array(address, BSRSOLVE_COMPLEX128, extents(:3)), matrices(5), code, g_pattern)
    else
      call require(extents(3) == size(sources), "g: must have the sources along its third extent", code)
      call describe_array("g", bsrsolve_array(address, BSRSOLVE_COMPLEX128, extents(:2)), matrices(5), code)
    end if
    if (present(orbitals)) then
      counts = int(orbitals, i8)
    else
      counts = spread(size(h, 1, i8), 1, block_rows(pattern))
    end if
    if (code == 0) code = c_green(solver%handle, name_of(algorithm), size(shares, kind=i8), shares, matrices(1), &
      matrices(2), matrices(3), size(counts, kind=i8), counts, size(sources, kind=i8), int(sources, i8) - 1, &
      matrices(4), size(energies, kind=i8), energies, matrices(5), own_traces, errors)
    call release(matrices)
    if (present(traces)) traces = own_traces
    if (present(truncation_errors)) truncation_errors = errors
    call finish(code, status)
  end subroutine

  !> `rho` and `s` are on the pattern of H.
  subroutine bsrsolve_density_matrix(solver, pattern, h, fermi, rho, s, temperature, weights, algorithm, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: pattern
    complex(dp), intent(in), target, contiguous :: h(:,:,:)
    real(dp), intent(in) :: fermi
    complex(dp), intent(inout), target, contiguous :: rho(:,:,:)
    complex(dp), intent(in), target, contiguous, optional :: s(:,:,:)
    real(dp), intent(in), optional :: temperature, weights(:)
    character(*), intent(in), optional :: algorithm
    integer, intent(out), optional :: status
    real(dp), allocatable :: shares(:)
    type(c_ptr) :: matrices(3)
    integer(i4) :: code
    code = 0
    call describe_model(pattern, h, s, weights, shares, matrices(1:2), code)
    call describe_series("rho", rho, 1, matrices(3), code, pattern)
    if (code == 0) code = c_density_matrix(solver%handle, name_of(algorithm), size(shares, kind=i8), shares, &
      matrices(1), matrices(2), fermi, or_zero(temperature), matrices(3))
    call release(matrices)
    call finish(code, status)
  end subroutine

  subroutine bsrsolve_fermi_level(solver, pattern, h, charge, fermi, s, temperature, weights, algorithm, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: pattern
    complex(dp), intent(in), target, contiguous :: h(:,:,:)
    real(dp), intent(in) :: charge
    real(dp), intent(out) :: fermi
    complex(dp), intent(in), target, contiguous, optional :: s(:,:,:)
    real(dp), intent(in), optional :: temperature, weights(:)
    character(*), intent(in), optional :: algorithm
    integer, intent(out), optional :: status
    real(dp), allocatable :: shares(:)
    type(c_ptr) :: matrices(2)
    integer(i4) :: code
    code = 0
    fermi = 0
    call describe_model(pattern, h, s, weights, shares, matrices, code)
    if (code == 0) code = c_fermi_level(solver%handle, name_of(algorithm), size(shares, kind=i8), shares, matrices(1), &
      matrices(2), charge, or_zero(temperature), fermi)
    call release(matrices)
    call finish(code, status)
  end subroutine

  !> A finite temperature needs `highest`.
  subroutine bsrsolve_contour(lowest, fermi, energies, weights, temperature, highest, gap, rtol, status)
    real(dp), intent(in) :: lowest, fermi
    complex(dp), allocatable, intent(out) :: energies(:), weights(:)
    real(dp), intent(in), optional :: temperature, highest, gap, rtol
    integer, intent(out), optional :: status
    integer(i8) :: length
    integer(i4) :: code
    integer :: pass
    code = 0
    length = 0
    call require(present(highest) .or. .not. or_zero(temperature) > 0, &
      "highest: is needed at a finite temperature", code)
    do pass = 1, 2
      if (pass == 2) deallocate(energies, weights)
      allocate(energies(length), weights(length))
      if (code == 0) code = c_contour(lowest, or_zero(highest), fermi, or_zero(temperature), or_zero(gap), &
        or_zero(rtol), energies, weights, size(energies, kind=i8), length)
    end do
    call finish(code, status)
  end subroutine

  !> sigma(n, n, energies). `h01` leads from a layer to the next one further from the device.
  subroutine bsrsolve_lead_self_energy(solver, h00, h01, energies, sigma, s00, s01, eta, status)
    type(bsrsolve_solver), intent(inout) :: solver
    complex(dp), intent(in), target, contiguous :: h00(:,:), h01(:,:)
    complex(dp), intent(in) :: energies(:)
    complex(dp), intent(inout), target, contiguous :: sigma(:,:,:)
    complex(dp), intent(in), target, contiguous, optional :: s00(:,:), s01(:,:)
    real(dp), intent(in), optional :: eta
    integer, intent(out), optional :: status
    type(c_ptr) :: matrices(5)
    integer(i4) :: code
    code = 0
    call describe_dense("H00", h00, matrices(1), code)
    call describe_dense("H01", h01, matrices(2), code)
    call describe_dense("S00", s00, matrices(3), code)
    call describe_dense("S01", s01, matrices(4), code)
    call describe_series("sigma", sigma, size(energies), matrices(5), code)
    if (code == 0) code = c_lead(solver%handle, matrices(1), matrices(2), matrices(3), matrices(4), size(energies, &
      kind=i8), energies, or_zero(eta), matrices(5))
    call release(matrices)
    call finish(code, status)
  end subroutine

  !> left(n, n, energies) acts on the first orbitals, and `right` on the last.
  subroutine bsrsolve_transmission(solver, pattern, h, energies, left, right, transmissions, s, status)
    type(bsrsolve_solver), intent(inout) :: solver
    type(bsrsolve_pattern), intent(in) :: pattern
    complex(dp), intent(in), target, contiguous :: h(:,:,:), left(:,:,:), right(:,:,:)
    complex(dp), intent(in) :: energies(:)
    real(dp), allocatable, intent(out) :: transmissions(:)
    complex(dp), intent(in), target, contiguous, optional :: s(:,:,:)
    integer, intent(out), optional :: status
    type(c_ptr) :: matrices(4)
    integer(i4) :: code
    code = 0
    allocate(transmissions(size(energies)), source=0.0_dp)
    call describe_series("H", h, 1, matrices(1), code, pattern)
    call describe_series("S", s, 1, matrices(2), code, pattern)
    call describe_series("left", left, size(energies), matrices(3), code)
    call describe_series("right", right, size(energies), matrices(4), code)
    if (code == 0) code = c_transmission(solver%handle, matrices(1), matrices(2), size(energies, kind=i8), energies, &
      matrices(3), matrices(4), transmissions)
    call release(matrices)
    call finish(code, status)
  end subroutine

  !> cells(3, count), and hoppings(m, n, cell) from orbital m at home to orbital n in that cell.
  subroutine bsrsolve_read_wannier90(path, cells, hoppings, status)
    character(*), intent(in) :: path
    integer, allocatable, intent(out) :: cells(:,:)
    complex(dp), allocatable, intent(out) :: hoppings(:,:,:)
    integer, intent(out), optional :: status
    integer(i8), allocatable, target :: found(:,:)
    complex(dp), allocatable, target :: by_rows(:,:,:)
    integer(i8) :: orbitals, cell_count
    integer(i4) :: code
    orbitals = 0
    cell_count = 0
    code = c_read_wannier90(to_c(path), orbitals, cell_count, c_null_ptr, c_null_ptr)
    allocate(found(3, cell_count), by_rows(orbitals, orbitals, cell_count))
    if (code == 0) code = c_read_wannier90(to_c(path), orbitals, cell_count, c_loc(found), c_loc(by_rows))
    cells = int(found)
    hoppings = reshape(by_rows, shape(by_rows), order=[2, 1, 3])
    call finish(code, status)
  end subroutine

  !> h(:, :, j) is the sum of exp(2 pi i k(:, j) . R) H(R).
  subroutine bsrsolve_bloch_sum(cells, hoppings, k, h, status)
    integer, intent(in) :: cells(:,:)
    complex(dp), intent(in) :: hoppings(:,:,:)
    real(dp), intent(in) :: k(:,:)
    complex(dp), allocatable, intent(out) :: h(:,:,:)
    integer, intent(out), optional :: status
    integer(i4) :: code
    code = 0
    allocate(h(size(hoppings, 1), size(hoppings, 1), size(k, 2)), source=(0.0_dp, 0.0_dp))
    call require(size(cells, 1) == 3 .and. size(k, 1) == 3, "cells and k: must have three rows", code)
    call require(all(shape(hoppings) == [size(h, 1), size(h, 1), size(cells, 2)]), &
      "hoppings: must be a square matrix for each cell", code)
    if (code == 0) code = c_bloch_sum(size(h, 1, i8), size(cells, 2, i8), int(cells, i8), hoppings, size(k, 2, i8), &
      k, h)
    call finish(code, status)
  end subroutine

  ! H and S, with the weights or else a single one.
  subroutine describe_model(pattern, h, s, weights, shares, matrices, code)
    type(bsrsolve_pattern), intent(in) :: pattern
    complex(dp), intent(in), target, contiguous :: h(:,:,:)
    complex(dp), intent(in), target, contiguous, optional :: s(:,:,:)
    real(dp), intent(in), optional :: weights(:)
    real(dp), allocatable, intent(out) :: shares(:)
    type(c_ptr), intent(out) :: matrices(2)
    integer(i4), intent(inout) :: code
    shares = [1.0_dp]
    if (present(weights)) shares = weights
    call describe_series("H", h, size(shares), matrices(1), code, pattern)
    call describe_series("S", s, size(shares), matrices(2), code, pattern)
  end subroutine

  ! The first of this many members; null if the values are absent.
  subroutine describe_series(name, values, members, matrix, code, pattern)
    character(*), intent(in) :: name
    complex(dp), intent(in), target, contiguous, optional :: values(:,:,:)
    integer, intent(in) :: members
    type(c_ptr), intent(out) :: matrix
    integer(i4), intent(inout) :: code
    type(bsrsolve_pattern), intent(in), optional :: pattern
    integer :: extents(3)
    type(c_ptr) :: address
    matrix = c_null_ptr
    if (.not. present(values)) return
    extents = [size(values, 1), size(values, 2), size(values, 3) / max(members, 1)]
    call require(extents(3) * members == size(values, 3) .and. (present(pattern) .or. size(values, 3) == members), &
      name//": its last extent does not suit the number of k-points or energies", code)
    address = c_null_ptr
    if (size(values) > 0) address = c_loc(values)
    call describe_array(name, bsrsolve_array(address, BSRSOLVE_COMPLEX128, extents(:merge(3, 2, present(pattern)))), &
      matrix, code, pattern)
  end subroutine

  subroutine describe_dense(name, values, matrix, code)
    character(*), intent(in) :: name
    complex(dp), intent(in), target, contiguous, optional :: values(:,:)
    type(c_ptr), intent(out) :: matrix
    integer(i4), intent(inout) :: code
    matrix = c_null_ptr
    if (.not. present(values)) return
    call require(size(values) > 0, name//": is empty", code)
    if (code == 0) call describe_array(name, bsrsolve_array(c_loc(values), BSRSOLVE_COMPLEX128, shape(values)), &
      matrix, code)
  end subroutine

  function name_of(algorithm) result(text)
    character(*), intent(in), optional :: algorithm
    character(:, kind=c_char), allocatable :: text
    text = to_c("auto")
    if (present(algorithm)) text = to_c(algorithm)
  end function

  pure real(dp) function or_zero(value)
    real(dp), intent(in), optional :: value
    or_zero = 0
    if (present(value)) or_zero = value
  end function
end module
