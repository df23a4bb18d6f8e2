! The Fortran 2008 interface of bsrsolve: `use bsrsolve`. Compile this one file, with the .inc files beside it.

#include "bsrsolve_c.inc"
#include "bsrsolve_arrays.inc"
#include "bsrsolve_handle.inc"
#include "bsrsolve_ranks.inc"
#include "bsrsolve_core.inc"
#include "bsrsolve_factors.inc"
#include "bsrsolve_geometry.inc"
#include "bsrsolve_green.inc"
#include "bsrsolve_newton.inc"

#define TYPED_MODULE bsrsolve_typed_s
#define SCALAR real(c_float)
#define SCALAR_FORMAT BSRSOLVE_FLOAT32
#include "bsrsolve_typed.inc"

#define TYPED_MODULE bsrsolve_typed_d
#define SCALAR real(c_double)
#define SCALAR_FORMAT BSRSOLVE_FLOAT64
#include "bsrsolve_typed.inc"

#define TYPED_MODULE bsrsolve_typed_c
#define SCALAR complex(c_float_complex)
#define SCALAR_FORMAT BSRSOLVE_COMPLEX64
#include "bsrsolve_typed.inc"

#define TYPED_MODULE bsrsolve_typed_z
#define SCALAR complex(c_double_complex)
#define SCALAR_FORMAT BSRSOLVE_COMPLEX128
#include "bsrsolve_typed.inc"

module bsrsolve
  use bsrsolve_constants
  use bsrsolve_c, only: bsrsolve_apply, bsrsolve_monitor
  use bsrsolve_handle, only: bsrsolve_solver, bsrsolve_create, bsrsolve_destroy, bsrsolve_set, bsrsolve_get, &
    bsrsolve_set_stream, bsrsolve_set_monitor, bsrsolve_last_error, bsrsolve_last_warning, bsrsolve_version
  use bsrsolve_arrays, only: bsrsolve_pattern, bsrsolve_array, bsrsolve_operator
  use bsrsolve_core, only: bsrsolve_set, bsrsolve_setup, bsrsolve_update, bsrsolve_solve, bsrsolve_multiply
  use bsrsolve_factors, only: bsrsolve_estimate, bsrsolve_slogdet
  use bsrsolve_geometry
  use bsrsolve_green_functions
  use bsrsolve_ranks, only: bsrsolve_set_communicator, bsrsolve_agree, bsrsolve_deal_sources
  use bsrsolve_typed_s
  use bsrsolve_typed_d
  use bsrsolve_typed_c
  use bsrsolve_typed_z
  implicit none
  public
end module
