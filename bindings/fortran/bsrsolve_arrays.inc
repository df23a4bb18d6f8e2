! Patterns, arrays and operators, and the checks of their shapes on the way to a C matrix.

module bsrsolve_arrays
  use bsrsolve_c
  implicit none
  private
  public :: bsrsolve_pattern, bsrsolve_array, bsrsolve_operator
  public :: describe_array, describe_operator, describe_unknowns, release, require, block_rows

  character(*), parameter :: SQUARE(*) = [character(11) :: "A", "G", "H", "S", "rho", "self_energy", "jacobian"]

  !> Compressed block rows. It owns copies of the indices, and needs no destruction.
  type :: bsrsolve_pattern
    private
    integer(i8), allocatable :: starts(:), indices(:)
    integer(i8) :: columns = 0, base = 1
  end type

  !> Column-major values at an address, which may be on the GPU.
  type :: bsrsolve_array
    private
    type(c_ptr) :: address = c_null_ptr
    integer :: format = 0
    integer(i8), allocatable :: extents(:)
  end type

  !> An A or a preconditioner that the caller applies.
  type :: bsrsolve_operator
    private
    integer :: format = 0, block_rows = 0, block_size = 0
    type(c_funptr) :: apply = c_null_funptr, apply_transpose = c_null_funptr
    type(c_ptr) :: context = c_null_ptr
  end type

  interface bsrsolve_pattern
    module procedure pattern_32, pattern_64
  end interface

  interface bsrsolve_array
    module procedure array_32, array_64
  end interface

  interface bsrsolve_operator
    module procedure new_operator
  end interface

contains

  !> By default indices count from 1, and a pattern has as many block columns as the matrix that it is used for.
  function pattern_64(row_pointers, column_indices, columns, base) result(pattern)
    integer(i8), intent(in) :: row_pointers(:), column_indices(:)
    integer, intent(in), optional :: columns, base
    type(bsrsolve_pattern) :: pattern
    allocate(pattern%starts, source=row_pointers)
    allocate(pattern%indices, source=column_indices)
    if (present(base)) pattern%base = base
    if (present(columns)) pattern%columns = columns
  end function

  function pattern_32(row_pointers, column_indices, columns, base) result(pattern)
    integer(i4), intent(in) :: row_pointers(:), column_indices(:)
    integer, intent(in), optional :: columns, base
    type(bsrsolve_pattern) :: pattern
    pattern = pattern_64(int(row_pointers, i8), int(column_indices, i8), columns, base)
  end function

  function array_64(address, format, extents) result(array)
    type(c_ptr), intent(in) :: address
    integer, intent(in) :: format
    integer(i8), intent(in) :: extents(:)
    type(bsrsolve_array) :: array
    array%address = address
    array%format = format
    allocate(array%extents, source=extents)
  end function

  function array_32(address, format, extents) result(array)
    type(c_ptr), intent(in) :: address
    integer, intent(in) :: format
    integer(i4), intent(in) :: extents(:)
    type(bsrsolve_array) :: array
    array = array_64(address, format, int(extents, i8))
  end function

  !> `apply` gets x(rows, columns) on the host, and x(columns, rows) in device memory.
  function new_operator(apply, format, block_rows, block_size, apply_transpose, context) result(operator)
    procedure(bsrsolve_apply) :: apply
    integer, intent(in) :: format, block_rows, block_size
    procedure(bsrsolve_apply), optional :: apply_transpose
    type(c_ptr), intent(in), optional :: context
    type(bsrsolve_operator) :: operator
    operator%format = format
    if (iand(format, BSRSOLVE_DEVICE_MEMORY) == 0) operator%format = ior(format, BSRSOLVE_COLUMN_MAJOR)
    operator%block_rows = block_rows
    operator%block_size = block_size
    operator%apply = c_funloc(apply)
    if (present(apply_transpose)) operator%apply_transpose = c_funloc(apply_transpose)
    if (present(context)) operator%context = context
  end function

  ! Each `describe` makes a C matrix unless `code` already holds a failure, and leaves it null otherwise.

  subroutine describe_operator(operator, matrix, code)
    type(bsrsolve_operator), intent(in) :: operator
    type(c_ptr), intent(out) :: matrix
    integer(i4), intent(inout) :: code
    matrix = c_null_ptr
    if (code == 0) code = c_create_operator(matrix, int(operator%format, i4), int(operator%block_rows, i8), &
      int(operator%block_size, i8), operator%apply, operator%apply_transpose, operator%context)
  end subroutine

  !> Dense without a pattern. Its block columns are, unless it states them, those of `like`, or else the fewest
  !> that hold its blocks; for the names of square matrices, as many as its rows.
  subroutine describe_array(name, array, matrix, code, pattern, like)
    character(*), intent(in) :: name
    type(bsrsolve_array), intent(in) :: array
    type(c_ptr), intent(out) :: matrix
    integer(i4), intent(inout) :: code
    type(bsrsolve_pattern), intent(in), optional :: pattern, like
    integer(i8), allocatable :: starts(:)
    integer(i8) :: extents(3), columns
    integer(i4) :: format
    integer :: rank

    matrix = c_null_ptr
    rank = 0
    if (allocated(array%extents)) rank = size(array%extents)
    call require(rank == 1 .or. rank == merge(3, 2, present(pattern)), name//": has the wrong rank", code)
    if (code /= 0) return
    format = int(ior(array%format, BSRSOLVE_COLUMN_MAJOR), i4)
    extents = 1
    if (.not. present(pattern)) then
      extents(:rank) = array%extents
      code = c_create_dense(matrix, format, extents(1), extents(2), 0_i8, array%address)
      return
    end if

    extents(4 - rank:) = array%extents
    call check_pattern(name, pattern, code)
    if (code /= 0) return
    call require(extents(3) == size(pattern%indices, kind=i8), name//": has "//trim(decimal(extents(3)))// &
      " blocks, but its pattern has "//decimal(size(pattern%indices, kind=i8)), code)
    if (code /= 0) return
    columns = columns_of(pattern)
    if (pattern%columns == 0 .and. present(like)) columns = columns_of(like)
    if (pattern%columns == 0 .and. any(name == SQUARE)) columns = size(pattern%starts) - 1
    format = ior(format, int(BSRSOLVE_INDEX64 + merge(BSRSOLVE_ONE_BASED, 0, pattern%base == 1), i4))
    starts = pattern%starts
    ! KKRnano's row pointers of B end with the row that holds its last block.
    if (name == "B" .and. present(like)) then
      if (allocated(like%starts)) starts = [starts, spread(starts(size(starts)), 1, max(0, size(like%starts) - size(starts)))]
    end if
    code = c_create_bsr(matrix, format, size(starts, kind=i8) - 1, columns, extents(1), extents(2), &
      starts, pattern%indices, array%address)
    if (code /= 0) code = failure(int(code), name//": "//from_c(c_last_error()))
  end subroutine

  !> X without values, for a set-up in at least the arithmetic of `scalar`.
  subroutine describe_unknowns(matrix, code, pattern, scalar)
    type(c_ptr), intent(out) :: matrix
    integer(i4), intent(inout) :: code
    type(bsrsolve_pattern), intent(in), optional :: pattern
    integer, intent(in), optional :: scalar
    integer(i8) :: blocks
    integer :: format
    format = BSRSOLVE_FLOAT32
    if (present(scalar)) format = scalar
    blocks = 0
    if (present(pattern)) then
      if (allocated(pattern%indices)) blocks = size(pattern%indices, kind=i8)
    end if
    call describe_array("X", array_64(c_null_ptr, format, [blocks]), matrix, code, pattern)
  end subroutine

  subroutine release(matrices)
    type(c_ptr), intent(in) :: matrices(:)
    integer(i4) :: ignored
    integer :: i
    do i = 1, size(matrices)
      ignored = c_destroy_matrix(matrices(i))
    end do
  end subroutine

  ! C takes the lengths of the index arrays on trust.
  subroutine check_pattern(name, pattern, code)
    character(*), intent(in) :: name
    type(bsrsolve_pattern), intent(in) :: pattern
    integer(i4), intent(inout) :: code
    integer(i8) :: covered
    call require(allocated(pattern%starts), name//": its pattern has not been set", code)
    if (code /= 0) return
    call require(size(pattern%starts) > 0, name//": has no row pointers", code)
    call require(pattern%base == 0 .or. pattern%base == 1, name//": base must be 0 or 1", code)
    if (code /= 0) return
    covered = pattern%starts(ubound(pattern%starts, 1)) - pattern%base
    call require(covered == size(pattern%indices, kind=i8), name//": the row pointers cover "// &
      trim(decimal(covered))//" blocks, but there are "//trim(decimal(size(pattern%indices, kind=i8)))// &
      " column indices", code)
  end subroutine

  pure integer function block_rows(pattern)
    type(bsrsolve_pattern), intent(in) :: pattern
    block_rows = 0
    if (allocated(pattern%starts)) block_rows = max(size(pattern%starts) - 1, 0)
  end function

  pure integer(i8) function columns_of(pattern)
    type(bsrsolve_pattern), intent(in) :: pattern
    columns_of = pattern%columns
    if (columns_of == 0 .and. allocated(pattern%indices)) &
      columns_of = max(maxval(pattern%indices), pattern%base - 1) + 1 - pattern%base
  end function

  subroutine require(condition, message, code)
    logical, intent(in) :: condition
    character(*), intent(in) :: message
    integer(i4), intent(inout) :: code
    if (code == 0 .and. .not. condition) code = failure(BSRSOLVE_ERROR_INVALID, message)
  end subroutine

  pure function decimal(number) result(text)
    integer(i8), intent(in) :: number
    character(20) :: text
    write(text, '(i0)') number
  end function
end module
