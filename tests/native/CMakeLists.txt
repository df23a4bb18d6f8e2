# Every target of the installed package, from every language.
cmake_minimum_required(VERSION 3.13)
project(bsrsolve_tests C CXX Fortran)
enable_testing()

add_subdirectory(../../examples/c c)
add_subdirectory(../../examples/fortran fortran)

find_package(bsrsolve 0.1 REQUIRED)
add_executable(headers headers.cpp)
target_link_libraries(headers bsrsolve::bsrsolve bsrsolve::tfqmrgpu)
add_executable(static ../../examples/fortran/solve.f90)
target_link_libraries(static bsrsolve::static)
target_link_options(static PRIVATE -Wl,--gc-sections)

find_package(tfQMRgpu REQUIRED)
add_executable(legacy_c ../../examples/c/drop_in.c)
target_link_libraries(legacy_c tfQMRgpu::tfQMRgpu m)
add_executable(legacy_fortran ../../examples/fortran/drop_in.f90)
target_link_libraries(legacy_fortran tfQMRgpu::tfQMRgpu_Fortran tfQMRgpu::tfQMRgpu)

foreach(program legacy_c legacy_fortran c_solve c_drop_in fortran_solve fortran_drop_in headers static)
  add_test(NAME ${program} COMMAND ${program})
endforeach()
