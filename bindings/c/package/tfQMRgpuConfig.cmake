# Defines tfQMRgpu's own targets, tfQMRgpu::tfQMRgpu and tfQMRgpu::tfQMRgpu_Fortran, on bsrsolve's drop-in.
include("${CMAKE_CURRENT_LIST_DIR}/../bsrsolve/bsrsolve-config.cmake")

foreach(_tfqmrgpu_target tfQMRgpu::tfQMRgpu tfQMRgpu::tfQMRgpu_Fortran)
  if(NOT TARGET ${_tfqmrgpu_target})
    add_library(${_tfqmrgpu_target} INTERFACE IMPORTED)
    set_target_properties(${_tfqmrgpu_target} PROPERTIES INTERFACE_LINK_LIBRARIES bsrsolve::tfqmrgpu)
  endif()
endforeach()
