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

foreach(program c_solve c_drop_in fortran_solve fortran_drop_in headers static)
  add_test(NAME ${program} COMMAND ${program})
endforeach()
