cmake_minimum_required(VERSION 3.13)
project(bsrsolve_c_examples C)

find_package(bsrsolve REQUIRED)
add_executable(c_solve solve.c)
target_link_libraries(c_solve bsrsolve::bsrsolve)

add_executable(c_drop_in drop_in.c)
target_link_libraries(c_drop_in bsrsolve::tfqmrgpu)
