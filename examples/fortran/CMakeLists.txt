cmake_minimum_required(VERSION 3.13)
project(bsrsolve_fortran_examples Fortran)

find_package(bsrsolve REQUIRED)
add_executable(fortran_solve solve.f90)
target_link_libraries(fortran_solve bsrsolve::bsrsolve)

add_executable(fortran_drop_in drop_in.f90)
target_link_libraries(fortran_drop_in bsrsolve::tfqmrgpu)
