! Constants for callers of the drop-in's external subroutines.
! This file suits both fixed and free source form.
      integer, parameter :: TFQMRGPU_HANDLE_KIND = 8
      integer, parameter :: TFQMRGPU_PLAN_KIND = 8
      integer, parameter :: TFQMRGPU_PTR_KIND = 8
      integer, parameter :: cuda_stream_kind = 8
      integer(4), parameter :: TFQMRGPU_STATUS_SUCCESS = 0
      integer(4), parameter :: TFQMRGPU_LAYOUT_RIRIRIRI = 85
      integer(4), parameter :: TFQMRGPU_LAYOUT_RRRRIIII = 15
      integer(4), parameter :: TFQMRGPU_LAYOUT_RRIIRRII = 51
      integer(4), parameter :: TFQMRGPU_LAYOUT_DEFAULT = 85
