! bsrsolve's drop-in for the Fortran module of tfQMRgpu 0.9. Argument names are tfQMRgpu's, for calls by keyword.
module tfqmrgpu
  use, intrinsic :: iso_c_binding, only: c_char, c_double, c_f_pointer, c_int32_t, c_loc, c_ptr, c_size_t, &
    i4 => c_int32_t, i8 => c_int64_t, sp => c_float, dp => c_double
  use, intrinsic :: iso_fortran_env, only: error_unit
  implicit none
  private
  public :: create, destroy, free, set, get, solve, print_error
  public :: tfqmrgpu_bsrsv_complete, tfqmrgpu_bsrsv_release

  integer, parameter, public :: TFQMRGPU_HANDLE_KIND = i8, TFQMRGPU_PLAN_KIND = i8, cuda_stream_kind = i8
  integer(i4), parameter, public :: TFQMRGPU_LAYOUT_RIRIRIRI = 85

  ! The step-by-step calls are the library's external subroutines.
  interface create
    subroutine tfqmrgpucreatehandle(handle, ierr)
      import
      integer(i8), intent(out) :: handle
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpu_bsrsv_createplan(handle, plan, mb, bsrRowPtrA, nnzbA, bsrColIndA, &
        bsrRowPtrX, nnzbX, bsrColIndX, bsrRowPtrB, nnzbB, bsrColIndB, echo, ierr)
      import
      integer(i8), intent(in) :: handle
      integer(i8), intent(out) :: plan
      integer(i4), intent(in) :: mb, nnzbA, nnzbX, nnzbB, echo
      integer(i4), intent(in), dimension(*) :: bsrRowPtrA, bsrColIndA, bsrRowPtrX, bsrColIndX, bsrRowPtrB, bsrColIndB
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpucreateworkspace(pBuffer, pBufferSizeInBytes, ierr)
      import
      integer(i8), intent(out) :: pBuffer
      integer(i8), intent(in) :: pBufferSizeInBytes
      integer(i4), intent(out) :: ierr
    end subroutine
  end interface

  interface destroy
    subroutine tfqmrgpudestroyhandle(handle, ierr)
      import
      integer(i8), intent(inout) :: handle
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpu_bsrsv_destroyplan(handle, plan, ierr)
      import
      integer(i8), intent(in) :: handle
      integer(i8), intent(inout) :: plan
      integer(i4), intent(out) :: ierr
    end subroutine
  end interface

  interface free
    subroutine tfqmrgpudestroyworkspace(pBuffer, ierr)
      import
      integer(i8), intent(in) :: pBuffer
      integer(i4), intent(out) :: ierr
    end subroutine
  end interface

  interface set
    subroutine tfqmrgpusetstream(handle, streamId, ierr)
      import
      integer(i8), intent(in) :: handle, streamId
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpu_bsrsv_setbuffer(handle, plan, pBuffer, ierr)
      import
      integer(i8), intent(in) :: handle, plan, pBuffer
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpu_bsrsv_setmatrix_c(handle, plan, var, val, ld, d2, trans, layout, ierr)
      import
      integer(i8), intent(in) :: handle, plan
      character, intent(in) :: var, trans
      complex(sp), intent(in) :: val(*)
      integer(i4), intent(in) :: ld, d2, layout
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpu_bsrsv_setmatrix_z(handle, plan, var, val, ld, d2, trans, layout, ierr)
      import
      integer(i8), intent(in) :: handle, plan
      character, intent(in) :: var, trans
      complex(dp), intent(in) :: val(*)
      integer(i4), intent(in) :: ld, d2, layout
      integer(i4), intent(out) :: ierr
    end subroutine
    module procedure set_blocks_c, set_blocks_z
  end interface

  interface get
    subroutine tfqmrgpugetstream(handle, streamId, ierr)
      import
      integer(i8), intent(in) :: handle
      integer(i8), intent(out) :: streamId
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpu_bsrsv_buffersize(handle, plan, ldA, blockDim, ldB, RhsBlockDim, prec, pBufferSizeInBytes, ierr)
      import
      integer(i8), intent(in) :: handle, plan
      integer(i4), intent(in) :: ldA, blockDim, ldB, RhsBlockDim
      character, intent(in) :: prec
      integer(i8), intent(out) :: pBufferSizeInBytes
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpu_bsrsv_getbuffer(handle, plan, pBuffer, ierr)
      import
      integer(i8), intent(in) :: handle, plan
      integer(i8), intent(out) :: pBuffer
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpu_bsrsv_getmatrix_c(handle, plan, var, val, ld, d2, trans, layout, ierr)
      import
      integer(i8), intent(in) :: handle, plan
      character, intent(in) :: var, trans
      complex(sp), intent(out) :: val(*)
      integer(i4), intent(in) :: ld, d2, layout
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpu_bsrsv_getmatrix_z(handle, plan, var, val, ld, d2, trans, layout, ierr)
      import
      integer(i8), intent(in) :: handle, plan
      character, intent(in) :: var, trans
      complex(dp), intent(out) :: val(*)
      integer(i4), intent(in) :: ld, d2, layout
      integer(i4), intent(out) :: ierr
    end subroutine
    subroutine tfqmrgpu_bsrsv_getinfo(handle, plan, residual_reached, iterations_needed, &
        flops_performed, flops_performed_all, ierr)
      import
      integer(i8), intent(in) :: handle, plan
      real(dp), intent(out) :: residual_reached, flops_performed, flops_performed_all
      integer(i4), intent(out) :: iterations_needed, ierr
    end subroutine
    module procedure get_blocks_c, get_blocks_z
  end interface

  interface solve
    subroutine tfqmrgpu_bsrsv_solve(handle, plan, threshold, maxIterations, ierr)
      import
      integer(i8), intent(in) :: handle, plan
      real(dp), intent(in) :: threshold
      integer(i4), intent(in) :: maxIterations
      integer(i4), intent(out) :: ierr
    end subroutine
    module procedure tfqmrgpu_bsrsv_complete, solve_rectangular
  end interface

  interface print_error
    subroutine tfqmrgpuprinterror(status, ierr)
      import
      integer(i4), intent(in) :: status
      integer(i4), intent(out) :: ierr
    end subroutine
  end interface

  interface
    integer(c_int32_t) function c_solve(mb, n, m, rowPtrA, nnzbA, colIndA, Amat, transA, &
        rowPtrX, nnzbX, colIndX, Xmat, transX, rowPtrB, nnzbB, colIndB, Bmat, transB, &
        iterations, residual, indexOffset, verbosity) bind(C, name="tfqmrgpu_bsrsv_zd")
      import
      integer(c_int32_t), value :: mb, n, m, nnzbA, nnzbX, nnzbB, indexOffset, verbosity
      integer(c_int32_t), intent(in), dimension(*) :: rowPtrA, colIndA, rowPtrX, colIndX, rowPtrB, colIndB
      type(c_ptr), value :: Amat, Xmat, Bmat
      character(kind=c_char), value :: transA, transX, transB
      integer(c_int32_t), intent(inout) :: iterations
      real(c_double), intent(inout) :: residual
    end function
    !> Frees the set-up that the one-call solves have kept, and returns a status.
    integer(c_int32_t) function tfqmrgpu_bsrsv_release() bind(C)
      import
    end function
    type(c_ptr) function c_error_string(status) bind(C, name="tfqmrgpuGetErrorString")
      import
      integer(c_int32_t), value :: status
    end function
    integer(c_size_t) function c_length(text) bind(C, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  ! A generic name matches by rank, so arrays of blocks need procedures of their own.
  subroutine set_blocks_c(handle, plan, var, val, ld, d2, trans, layout, ierr)
    integer(i8), intent(in) :: handle, plan
    character, intent(in) :: var, trans
    complex(sp), intent(in) :: val(:,:,:)
    integer(i4), intent(in) :: ld, d2, layout
    integer(i4), intent(out) :: ierr
    call tfqmrgpu_bsrsv_setmatrix_c(handle, plan, var, val, ld, d2, trans, layout, ierr)
  end subroutine

  subroutine set_blocks_z(handle, plan, var, val, ld, d2, trans, layout, ierr)
    integer(i8), intent(in) :: handle, plan
    character, intent(in) :: var, trans
    complex(dp), intent(in) :: val(:,:,:)
    integer(i4), intent(in) :: ld, d2, layout
    integer(i4), intent(out) :: ierr
    call tfqmrgpu_bsrsv_setmatrix_z(handle, plan, var, val, ld, d2, trans, layout, ierr)
  end subroutine

  subroutine get_blocks_c(handle, plan, var, val, ld, d2, trans, layout, ierr)
    integer(i8), intent(in) :: handle, plan
    character, intent(in) :: var, trans
    complex(sp), intent(inout) :: val(:,:,:)
    integer(i4), intent(in) :: ld, d2, layout
    integer(i4), intent(out) :: ierr
    call tfqmrgpu_bsrsv_getmatrix_c(handle, plan, var, val, ld, d2, trans, layout, ierr)
  end subroutine

  subroutine get_blocks_z(handle, plan, var, val, ld, d2, trans, layout, ierr)
    integer(i8), intent(in) :: handle, plan
    character, intent(in) :: var, trans
    complex(dp), intent(inout) :: val(:,:,:)
    integer(i4), intent(in) :: ld, d2, layout
    integer(i4), intent(out) :: ierr
    call tfqmrgpu_bsrsv_getmatrix_z(handle, plan, var, val, ld, d2, trans, layout, ierr)
  end subroutine

  !> Solves A X = B with square blocks, or stops the program with a message. `iterations` and `residual` bring
  !> the limits and return what was reached. Unit `o` gets one line and any warning if it is positive, and a
  !> nonzero `ierr` on entry then asks for more on the standard output.
  subroutine tfqmrgpu_bsrsv_complete(mb, ldA, rowPtrA, colIndA, Amat, transA, rowPtrX, colIndX, Xmat, transX, &
      rowPtrB, colIndB, Bmat, transB, iterations, residual, o, ierr)
    integer(i4), intent(in) :: mb, ldA, o
    integer(i4), intent(in), dimension(:) :: rowPtrA, colIndA, rowPtrX, colIndX, rowPtrB, colIndB
    complex(dp), intent(in), target :: Amat(ldA,ldA,*), Bmat(ldA,ldA,*)
    complex(dp), intent(inout), target :: Xmat(ldA,ldA,*)
    character, intent(in) :: transA, transX, transB
    integer(i4), intent(inout) :: iterations, ierr
    real(dp), intent(inout) :: residual
    call solve_rectangular(mb, ldA, ldA, rowPtrA, colIndA, Amat, transA, rowPtrX, colIndX, Xmat, transX, &
      rowPtrB, colIndB, Bmat, transB, iterations, residual, o, ierr)
  end subroutine

  !> The same, where the blocks of X and B have `ldB` columns.
  subroutine solve_rectangular(mb, ldA, ldB, rowPtrA, colIndA, Amat, transA, rowPtrX, colIndX, Xmat, transX, &
      rowPtrB, colIndB, Bmat, transB, iterations, residual, o, ierr)
    integer(i4), intent(in) :: mb, ldA, ldB, o
    integer(i4), intent(in), dimension(:) :: rowPtrA, colIndA, rowPtrX, colIndX, rowPtrB, colIndB
    complex(dp), intent(in), target :: Amat(ldA,ldA,*), Bmat(ldB,ldA,*)
    complex(dp), intent(inout), target :: Xmat(ldB,ldA,*)
    character, intent(in) :: transA, transX, transB
    integer(i4), intent(inout) :: iterations, ierr
    real(dp), intent(inout) :: residual
    character(kind=c_char) :: trans(3)
    integer(i4), allocatable :: wholeRowPtrB(:)
    character(:), allocatable :: verdict
    integer :: row

    if (min(size(rowPtrA), size(rowPtrX)) <= mb) call fail("rowPtrA and rowPtrX need mb + 1 entries")
    if (size(rowPtrB) == 0) call fail("rowPtrB is empty")
    wholeRowPtrB = [(rowPtrB(min(row, size(rowPtrB))), row = 1, mb + 1)]
    trans = [transA, transX, transB]
    ierr = c_solve(mb, ldA, ldB, rowPtrA, size(colIndA, kind=i4), colIndA, c_loc(Amat), trans(1), &
      rowPtrX, size(colIndX, kind=i4), colIndX, c_loc(Xmat), trans(2), &
      wholeRowPtrB, size(colIndB, kind=i4), colIndB, c_loc(Bmat), trans(3), &
      iterations, residual, 1_i4, merge(1_i4, 0_i4, ierr /= 0 .and. o > 0))
    if (ierr /= 0) call fail(error_string(ierr))
    if (o > 0) write(o, '(a,es8.1,a,i0,a)') &
      " tfqmrgpu_bsrsv converged to", residual, " in ", iterations, " iterations."
    verdict = error_string(ierr)
    if (o > 0 .and. verdict /= "success") write(o, '(2a)') " tfqmrgpu_bsrsv ", verdict
  end subroutine

  function error_string(status) result(text)
    integer(i4), intent(in) :: status
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    type(c_ptr) :: address
    address = c_error_string(status)
    call c_f_pointer(address, letters, [c_length(address)])
    text = transfer(letters, repeat(" ", size(letters)))
  end function

  ! KKRnano does not look at ierr, and would go on with a wrong X.
  subroutine fail(message)
    character(*), intent(in) :: message
    write(error_unit, '(2a)') "tfqmrgpu_bsrsv_complete: ", message
    flush(error_unit)
    error stop 1
  end subroutine
end module
