# The version of tfQMRgpu whose interface the drop-in has.
set(PACKAGE_VERSION "0.9")
if(NOT PACKAGE_FIND_VERSION VERSION_GREATER_EQUAL "0.10")
  set(PACKAGE_VERSION_COMPATIBLE TRUE)
endif()
