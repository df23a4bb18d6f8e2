//! Where a solve runs and where its data stay: groups, several GPUs, the caller's stream and arrays.

use std::ptr::null_mut;

use bsrsolve::internal::{Array, ArrayMut, Coefficients, Engine, Location, Operand, Request, Session, gpu};
use bsrsolve::{BsrMatrix, Complex64, Device, Options, Scalar, Solver};
use cudarc::driver::sys::{self, CUcontext, CUstream};

use crate::kkr::Problem;
use crate::simulator;
use crate::support::*;

const NON_BLOCKING: u32 = 1;

fn problem(sources: usize) -> Problem<Complex64> {
    Problem::new(sources, 13, (1, false, 4))
}

#[test]
fn columns_go_in_groups_when_memory_is_short() {
    simulator::alone(&[("GPU_SIM_DEVICES", "A100,A100")], || {
        let problem = problem(12);
        let whole = problem.solver("cuda:1").unwrap().solve(&problem.b, None).unwrap();
        let room = size_of_val(problem.a.values()) + whole.workspace / 2;
        simulator::set("GPU_SIM_MEMORY", &room.to_string());
        let grouped = problem.solver("cuda").unwrap().solve(&problem.b, None).unwrap();
        problem.check(&grouped.x);
        assert_eq!(grouped.x.values(), whole.x.values());
    });
}

#[test]
fn block_columns_are_dealt_over_two_gpus() {
    simulator::alone(&[("GPU_SIM_DEVICES", "V100,H100")], || {
        let problem = Problem::<f64>::new(3, 4, (3, false, 16));
        let mut solver = problem.solver("cuda:0,1").unwrap();
        let (solution, counts) = simulator::count(|| solver.solve(&problem.b, None).unwrap());
        problem.check(&solution.x);
        assert_eq!(solution.device, Device::Cuda(vec![0, 1]));

        let (a, b) = (Random(1).system::<f64>(3, 8, 0.5), Random(2).values::<f64>(24 * 16));
        let mut solver =
            Solver::new(&a, None, &options(&[("device", "cuda:0,1"), ("method", "tfqmr")])).unwrap();
        let (solution, dense_counts) = simulator::count(|| solver.solve_dense(&b, 16, None).unwrap());
        assert!(worst(&dense_residuals(&a, &solution.x, &b, 16)) <= 1e-8);
        // Only the H100 has tensor cores, which shows that both have worked.
        for counts in [counts, dense_counts] {
            assert!(counts.of("product_mma", "launches") > 0 && counts.of("product_tiled", "launches") > 0);
        }
    });
}

#[test]
fn a_second_solve_and_an_update_reuse_everything() {
    simulator::alone(&[], || {
        let mut problem = problem(2);
        let mut solver = problem.solver("cuda").unwrap();
        let first = solver.solve(&problem.b, None).unwrap();
        let (second, again) = simulator::count(|| solver.solve(&problem.b, None).unwrap());
        assert_eq!(first.x.values(), second.x.values());
        assert_eq!(again.total("bytes_device_to_host"), size_of_val(second.x.values()));

        problem.a.values_mut().iter_mut().for_each(|value| *value *= 2.0);
        let ((), update) = simulator::count(|| solver.update(&problem.a).unwrap());
        assert_eq!(update.total("bytes_host_to_device"), size_of_val(problem.a.values()));
        let (third, after) = simulator::count(|| solver.solve(&problem.b, None).unwrap());
        problem.check(&third.x);
        for counts in [again, update, after] {
            assert_eq!(["allocations", "frees", "module_loads"].map(|name| counts.total(name)), [0; 3]);
        }
    });
}

#[test]
fn a_second_solver_takes_over_the_stream_and_the_memory_of_the_first() {
    simulator::alone(&[], || {
        let (a, b) = (Random(1).system::<f64>(3, 1, 1.0), [1.0, 2.0, 3.0]);
        let solve = || {
            let solution = Solver::new(&a, None, &options(&[("device", "cuda")]))
                .unwrap()
                .solve_dense(&b, 1, None)
                .unwrap();
            assert!(worst(&dense_residuals(&a, &solution.x, &b, 1)) <= 1e-8);
        };
        let [first, second] = [(); 2].map(|()| {
            let counts = simulator::count(solve).1;
            ["streams", "allocations", "frees", "host_synchronisations"].map(|name| counts.total(name))
        });
        eprintln!("3×3, streams, allocations, frees and synchronisations: {first:?}, then {second:?}");
        assert!(first[0] == 1 && second[..3] == [0; 3]);
    });
}

#[test]
fn idle_memory_is_bounded_and_makes_room() {
    const MEMORY: usize = 16 << 20;
    simulator::alone(&[("GPU_SIM_MEMORY", &MEMORY.to_string())], || {
        let (context, _) = callers_stream(0);
        for sources in [2, 9, 30] {
            problem(sources).solver("cuda").unwrap().solve(&problem(sources).b, None).unwrap();
        }
        let (mut free, mut total) = (0, 0);
        // SAFETY: the pointers are to locals.
        unsafe {
            sys::cuCtxSetCurrent(context).result().and(sys::cuMemGetInfo_v2(&mut free, &mut total).result())
        }
        .unwrap();
        // The scratch of the queue, and the pool.
        assert!(MEMORY - free <= 2 * MEMORY / 64);
        let (allocation, counts) = simulator::count(|| gpu::allocate(0, free + 1));
        assert!(allocation.is_ok() && counts.total("frees") > 0);
    });
}

/// Makes a GPU's primary context current, as the CUDA runtime does, and a stream that waits for no other.
fn callers_stream(ordinal: i32) -> (CUcontext, CUstream) {
    let (mut context, mut stream) = (null_mut(), null_mut());
    // SAFETY: the pointers are to locals.
    unsafe {
        sys::cuInit(0).result().unwrap();
        sys::cuDevicePrimaryCtxRetain(&mut context, ordinal).result().unwrap();
        sys::cuCtxSetCurrent(context).result().unwrap();
        sys::cuStreamCreate(&mut stream, NON_BLOCKING).result().unwrap();
    }
    (context, stream)
}

fn on_stream(device: &str, stream: CUstream) -> Options {
    let mut options = options(&[("device", device), ("method", "tfqmr")]);
    // SAFETY: the tests never destroy a stream.
    unsafe { options.set_stream(stream.cast()) };
    options
}

/// A matrix's values in the caller's GPU memory. Nothing but the stream orders their arrival.
struct OnGpu(gpu::Allocation, usize, (usize, usize));

impl OnGpu {
    fn new(matrix: &BsrMatrix<Complex64>, stream: CUstream) -> Self {
        let (values, bytes) = (matrix.values(), size_of_val(matrix.values()));
        let memory = gpu::allocate(0, bytes).unwrap();
        // SAFETY: both have this many bytes.
        unsafe { sys::cuMemcpyHtoDAsync_v2(memory.address() as u64, values.as_ptr().cast(), bytes, stream) }
            .result()
            .unwrap();
        Self(memory, values.len(), matrix.block_shape())
    }

    fn array(&self) -> Array<'_> {
        // SAFETY: the allocation holds this many scalars.
        unsafe { Array::from_raw(self.0.address(), self.1, Complex64::TYPE, self.2, Location::Gpu) }
    }
}

fn session(problem: &Problem<Complex64>, values: Array, options: &Options) -> bsrsolve::Result<Session> {
    let a = Coefficients { pattern: problem.a.pattern(), block_size: 4, values, indirection: None };
    Session::new(a, Complex64::TYPE, Some(&problem.pattern), options)
}

#[test]
fn the_callers_arrays_are_used_on_the_callers_stream() {
    simulator::alone(&[], || {
        let (problem, (_, stream)) = (problem(2), callers_stream(0));
        let mut x = BsrMatrix::zeros(problem.pattern.clone(), (4, 4)).unwrap();
        let [a_there, b_there, x_there] =
            [&problem.a, &problem.b, &x].map(|matrix| OnGpu::new(matrix, stream));
        assert_eq!(gpu::ordinal_of(x_there.0.address()).unwrap(), 0);
        let (report, counts) = simulator::count(|| {
            // SAFETY: nothing else uses this allocation.
            let result = unsafe { x_there.array().assume_writable() };
            let request = Request {
                b: Operand::Sparse { values: b_there.array(), pattern: problem.b.pattern(), width: 4 },
                x0: None,
                x: Operand::Sparse { values: result, pattern: &problem.pattern, width: 4 },
                shows_x: false,
            };
            session(&problem, a_there.array(), &on_stream("cuda", stream))
                .unwrap()
                .solve(request, &mut |_| Ok(true))
                .unwrap()
        });
        // Only the sum of each row of the views comes to the host.
        assert!(report.converged && counts.total("bytes_device_to_host") == 8 * 4 * problem.pattern.blocks());
        gpu::download(0, x_there.0.address(), bytemuck::cast_slice_mut(x.values_mut())).unwrap();
        problem.check(&x);
    });
}

#[test]
fn a_solver_that_is_left_to_choose_goes_where_the_arrays_are() {
    simulator::alone(&[], || {
        let (problem, options) = (problem(2), options(&[("device", "auto"), ("method", "tfqmr")]));
        let (gpu, default_stream) = (Device::Cuda(vec![0]), null_mut());
        callers_stream(0);
        let [a, b] = [&problem.a, &problem.b].map(|matrix| OnGpu::new(matrix, default_stream));
        assert_eq!(session(&problem, a.array(), &options).unwrap().device(), gpu);

        let mut session = session(&problem, Array::of(problem.a.values(), (4, 4)), &options).unwrap();
        assert_eq!(session.device(), Device::Cpu);
        let mut x = BsrMatrix::zeros(problem.pattern.clone(), (4, 4)).unwrap();
        let request = Request {
            b: Operand::Sparse { values: b.array(), pattern: problem.b.pattern(), width: 4 },
            x0: None,
            x: Operand::Sparse {
                values: ArrayMut::of(x.values_mut(), (4, 4)),
                pattern: &problem.pattern,
                width: 4,
            },
            shows_x: false,
        };
        assert_eq!(session.solve(request, &mut |_| Ok(true)).unwrap().device, gpu);
        problem.check(&x);
    });
}

#[test]
fn misplaced_streams_and_arrays_are_refused_and_the_callers_context_stays() {
    simulator::alone(&[("GPU_SIM_DEVICES", "A100,A100")], || {
        let (problem, (context, stream)) = (problem(2), callers_stream(0));
        let a = OnGpu::new(&problem.a, stream);
        let values = problem.a.values();
        // SAFETY: the claim that this is GPU memory is false, and is refused before anything is read.
        let on_host = unsafe {
            Array::from_raw(values.as_ptr() as usize, values.len(), Complex64::TYPE, (4, 4), Location::Gpu)
        };
        for (values, options, words) in [
            (
                a.array(),
                on_stream("cuda:1", stream),
                "stream: does not belong to the primary context of GPU 1",
            ),
            (a.array(), options(&[("device", "cuda:1")]), "an array is in the memory of GPU 0"),
            (on_host, options(&[("device", "cuda")]), "CUDA does not know its address"),
        ] {
            let message = session(&problem, values, &options).err().unwrap().to_string();
            assert!(message.contains(words), "{message}");
        }
        problem.check(&problem.solver("cuda:1").unwrap().solve(&problem.b, None).unwrap().x);
        let mut current = null_mut();
        // SAFETY: the pointer is to a local.
        unsafe { sys::cuCtxGetCurrent(&mut current) }.result().unwrap();
        assert_eq!(current, context);
    });
}
