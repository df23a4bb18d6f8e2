# Builds and installs the C and Fortran libraries on Linux; docs/c.md lists the variables.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
PROFILE ?= release
CARGO ?= cargo
CARGO_FLAGS ?= --package bsrsolve-c
CARGO_TARGET_DIR ?= target
RPATH ?= -Wl,-rpath,$${libdir}
FFLAGS ?= -O2
# Without a Fortran compiler (FC=), only the modules' sources are installed.
ifeq ($(origin FC),default)
FC := $(if $(shell command -v gfortran),gfortran)
endif

# MPI=1 lets solvers take a communicator of the MPI library behind $(MPICC).
MPICC ?= mpicc
ifeq ($(MPI),1)
export MPICC
features := --features bsrsolve-c/mpi
MPI_LIBRARIES ?= $(filter -L% -l% -pthread,$(shell $(MPICC) -show))
endif

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
# In the sonames. It stays, since the interfaces only grow.
ABI := 1
SYSTEM_LIBRARIES := $(strip $(MPI_LIBRARIES) -lpthread -ldl -lrt -lutil -lm)

cargo_output := $(CARGO_TARGET_DIR)/$(if $(filter dev,$(PROFILE)),debug,$(PROFILE))
archive := $(cargo_output)/libbsrsolve_c.a
BUILD ?= $(cargo_output)/native
fortran := $(CURDIR)/bindings/fortran
shared := $(BUILD)/libbsrsolve.so.$(VERSION) $(BUILD)/libtfQMRgpu.so.$(VERSION)
lib64 := $(DESTDIR)$(abspath $(PREFIX))/lib64
libdir := $(DESTDIR)$(abspath $(LIBDIR))
includedir := $(DESTDIR)$(abspath $(PREFIX))/include

.PHONY: all install FORCE
.DELETE_ON_ERROR:

all: $(shared) $(if $(FC),$(BUILD)/libbsrsolve_fortran.a)

$(archive): FORCE
	$(CARGO) build --locked --profile $(PROFILE) --target-dir $(CARGO_TARGET_DIR) $(CARGO_FLAGS) $(features)

# Changes with the Fortran compiler, whose modules no other can read.
$(BUILD)/compiler: FORCE
	@mkdir -p $(BUILD)
	@echo '$(FC) $(FFLAGS)' | cmp -s - $@ || { rm -f $(BUILD)/*.mod; echo '$(FC) $(FFLAGS)' >$@; }

$(BUILD)/%.o: $(wildcard $(fortran)/*) $(BUILD)/compiler
	cd $(BUILD) && $(FC) $(FFLAGS) -fPIC -c $(fortran)/$*.F90

$(BUILD)/libbsrsolve_fortran.a: $(BUILD)/bsrsolve.o
	$(AR) rcs $@ $<

# $(call link,LINKER,PREFIX,OBJECTS) takes the functions named PREFIX... from the archive, and exports only them.
define link
	echo '{ global: $(2)*; __$(2)*; local: *; };' >$@.exports
	$(1) -shared $(LDFLAGS) -o $@ -Wl,-soname,$(@F:.$(VERSION)=.$(ABI)) -Wl,--version-script,$@.exports \
	    -Wl,--gc-sections,--strip-debug,--as-needed,-z,defs,-z,nodelete,-z,noexecstack \
	    $$(nm --print-armap $(archive) 2>/dev/null | sed -n 's/^\($(2)[A-Za-z0-9_]*\) in .*/-Wl,-u,\1/p; /\.o:$$/q') \
	    $(3) $(archive) $(SYSTEM_LIBRARIES)
endef

$(BUILD)/libbsrsolve.so.$(VERSION): $(archive) $(BUILD)/compiler
	$(call link,$(CC),bsrsolve_)

# The drop-in holds its Fortran module too, so that -ltfQMRgpu is all that any program needs.
$(BUILD)/libtfQMRgpu.so.$(VERSION): $(archive) $(BUILD)/compiler $(if $(FC),$(BUILD)/tfqmrgpu.o)
	$(call link,$(or $(FC),$(CC)),tfqmrgpu,$(filter %.o,$^))

fill = sed -e 's|@PREFIX@|$(abspath $(PREFIX))|; s|@LIBDIR@|$(abspath $(LIBDIR))|; s|@RPATH@|$(RPATH)|' \
    -e 's|@VERSION@|$(VERSION)|; s|@ABI@|$(ABI)|; s|@SYSTEM_LIBRARIES@|$(SYSTEM_LIBRARIES)|' \
    -e 's|@FORTRAN_LIBRARY@|$(if $(FC),-lbsrsolve_fortran)|' \
    -e 's|@LIBDIR_TO_PREFIX@|$(shell realpath -ms --relative-to=$(LIBDIR) $(PREFIX))|'

# Modules are also linked into include/bsrsolve/, since pkg-config drops -I/usr/include, where gfortran does not look.
# Programs written for tfQMRgpu ask for a second library, and look for both in lib64/.
install: all
	install -d $(libdir)/pkgconfig $(libdir)/cmake/bsrsolve $(libdir)/cmake/tfQMRgpu $(includedir)/bsrsolve
	install -m 755 $(shared) $(libdir)
	install -m 644 $(archive) $(libdir)/libbsrsolve.a
	cd $(libdir) && for name in libbsrsolve.so libtfQMRgpu.so; do \
	    ln -sf $$name.$(VERSION) $$name.$(ABI) && ln -sf $$name.$(ABI) $$name || exit; done
	ln -sf libtfQMRgpu.so $(libdir)/libtfQMRgpu_Fortran.so
	install -d $(lib64)
	test $(lib64) -ef $(libdir) || for name in libtfQMRgpu.so libtfQMRgpu.so.$(ABI) libtfQMRgpu_Fortran.so; do \
	    ln -sfr $(libdir)/$$name $(lib64)/$$name || exit; done
	install -m 644 bindings/c/include/*.h $(fortran)/* $(includedir)
ifneq ($(FC),)
	install -m 644 $(BUILD)/libbsrsolve_fortran.a $(libdir)
	install -m 644 $(BUILD)/*.mod $(includedir)
	cd $(BUILD) && for module in *.mod; do ln -sf ../$$module $(includedir)/bsrsolve || exit; done
endif
	for name in bsrsolve.pc tfqmrgpu.pc; do \
	    $(fill) bindings/c/package/$$name.in >$(libdir)/pkgconfig/$$name || exit; done
	for name in bsrsolve-config.cmake bsrsolve-config-version.cmake; do \
	    $(fill) bindings/c/package/$$name.in >$(libdir)/cmake/bsrsolve/$$name || exit; done
	for name in tfQMRgpuConfig.cmake tfQMRgpuConfigVersion.cmake; do \
	    install -m 644 bindings/c/package/$$name $(libdir)/cmake/tfQMRgpu || exit; done
