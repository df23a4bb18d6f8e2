# Builds the tests and the examples in the current directory, with nothing but pkg-config's flags.
tests := $(dir $(lastword $(MAKEFILE_LIST)))
examples := $(tests)../../examples
CFLAGS := -std=c99 -pedantic -Wall -Wextra -Werror
FFLAGS := -std=f2008 -Wall -Werror -Wno-intrinsics-std -Wno-unused-dummy-argument \
    -Wno-uninitialized -Wno-maybe-uninitialized
flags = $(shell pkg-config --cflags --libs $(if $(findstring drop_in,$@),tfqmrgpu,bsrsolve))

all: test_lattice_c test_lattice_f90 test_module_f90 test_drop_in_f90 test_green_f90 test_newton_f90 test_headers_cpp \
    $(patsubst %,test_%_c,interface misuse verdicts drop_in device green newton) \
    $(patsubst $(examples)/c/%.c,example_%_c,$(wildcard $(examples)/c/*.c)) \
    $(patsubst $(examples)/fortran/%.f90,example_%_f90,$(wildcard $(examples)/fortran/*.f90))

reference_c.o: $(tests)reference.c
	cc $(CFLAGS) -O1 -c $< -o $@
reference_f90.o: $(tests)reference.f90
	gfortran $(FFLAGS) -c $< -o $@
test_%_c: $(tests)%.c reference_c.o
	cc $(CFLAGS) $^ $(flags) -pthread -ldl -lm -o $@
test_%_f90: $(tests)%.f90 reference_c.o reference_f90.o
	gfortran $(FFLAGS) $^ $(flags) -o $@
test_%_cpp: $(tests)%.cpp
	c++ -std=c++11 -pedantic -Wall -Wextra -Werror $< $(shell pkg-config --cflags --libs bsrsolve tfqmrgpu) -o $@
example_%_c: $(examples)/c/%.c
	cc $(CFLAGS) $< $(flags) -lm -o $@
example_%_f90: $(examples)/fortran/%.f90
	gfortran $(FFLAGS) $< $(flags) -o $@
