! The problems and dense answers of reference.c, with column-major blocks and indices from 1.
module reference
  use, intrinsic :: iso_c_binding
  implicit none
  integer, parameter :: dp = c_double, sp = c_float, rows = 5, columns = 3
  integer, parameter, private :: room = 14 * 7 * 7

  type, bind(C), private :: c_matrix
    integer(c_int) :: blocks, height, width
    integer(c_int32_t) :: starts(rows + 1), indices(rows * columns)
    complex(c_double_complex) :: values(room)
  end type

  type, bind(C), private :: c_problem
    type(c_matrix) :: a, b, x
  end type

  type :: matrix
    integer, allocatable :: starts(:), indices(:)
    complex(dp), allocatable :: values(:,:,:)
  end type

  type :: problem
    type(matrix) :: a, b, x
    complex(dp), allocatable :: dense_a(:,:), dense_b(:,:), dense_x(:,:)
  end type

  interface
    type(c_problem) function make_problem(n, m, real, seed) bind(C)
      import
      integer(c_int), value :: n, m, real, seed
    end function
    type(c_matrix) function dense(sparse, block_columns) bind(C)
      import
      type(c_matrix), intent(in) :: sparse
      integer(c_int), value :: block_columns
    end function
    subroutine make_dense(sparse, b, x) bind(C)
      import
      type(c_problem), intent(in) :: sparse
      type(c_matrix), intent(out) :: b, x
    end subroutine
    integer(c_int) function thorough() bind(C)
      import
    end function
  end interface

contains

  function new_problem(n, m, seed, real) result(p)
    integer, intent(in) :: n, m, seed
    logical, intent(in), optional :: real
    type(problem) :: p
    type(c_problem) :: made
    type(c_matrix) :: b, x
    made = make_problem(n, m, merge(1, 0, present(real)), seed)
    call convert(made%a, p%a)
    call convert(made%b, p%b)
    call convert(made%x, p%x)
    call make_dense(made, b, x)
    p%dense_a = first_block(dense(made%a, rows))
    p%dense_b = first_block(b)
    p%dense_x = first_block(x)
  end function

  subroutine convert(from, to)
    type(c_matrix), intent(in) :: from
    type(matrix), intent(out) :: to
    to%starts = from%starts + 1
    to%indices = from%indices(:from%blocks) + 1
    to%values = reshape(from%values, [from%height, from%width, from%blocks], order=[2, 1, 3])
  end subroutine

  function first_block(from)
    type(c_matrix), intent(in) :: from
    complex(dp) :: first_block(from%height, from%width)
    first_block = reshape(from%values, shape(first_block), order=[2, 1])
  end function

  !> The blocks as tfQMRgpu's trans stores them.
  function stored(blocks, trans)
    complex(dp), intent(in) :: blocks(:,:,:)
    character, intent(in) :: trans
    complex(dp), allocatable :: stored(:,:,:)
    stored = blocks
    if (index("n*", trans) > 0) &
      stored = reshape(blocks, [size(blocks, 2), size(blocks, 1), size(blocks, 3)], order=[2, 1, 3])
    if (index("ch*", trans) > 0) stored = conjg(stored)
  end function

  subroutine check(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    print '(2a)', "failed: ", what
    error stop 1
  end subroutine
end module
