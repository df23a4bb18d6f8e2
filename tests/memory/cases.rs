//! What is run short of memory.

use std::path::Path;
use std::rc::Rc;

use bsrsolve::gallery::{Kkr, poisson};
use bsrsolve::io::{Matrix, read_matrix, write_matrix};
use bsrsolve::{
    Amg, BsrMatrix, Complex64, Maxwell, Options, Pattern, Preconditioner, Result, Scalar, Solver, Stokes,
};

/// A method, a preconditioner and its options.
const SOLVES: &[&str] = &[
    "tfqmr none",
    "gcr jacobi",
    "qmr neumann precision=single",
    "cg chebyshev",
    "qmr ilu",
    "gmres ilu level=1 scaling=ruiz subdomains=2",
    "bicgstab ilut sweeps=2",
    "bicg schur",
    "cg amg",
    "gmres amg coarsening=pmis smoother=gauss_seidel",
    "fgmres amg coarsening=pairwise smoother=line",
    "cg amg coarsening=smoothed_aggregation smoother=ilu",
];
/// The same, on a complex matrix in 2×2 blocks.
const BLOCK_SOLVES: &[&str] = &["gmres jacobi blocks=false", "gmres ilu blocks=false", "gmres amg"];
/// These allocate under claims, which hold against a limit but not against an allocator that refuses at will.
const CLAIMING_SOLVES: &[&str] = &["gmres ilu amd=true", "direct none", "auto none"];

/// The grid's side.
const SIDE: usize = 96;
const ROWS: usize = SIDE * SIDE;

/// How a case runs.
pub struct Run<'a> {
    pub threads: usize,
    /// Sets the limit. If given, a solver calls it once its threads run, and then takes an update.
    pub restrict: Option<&'a dyn Fn()>,
}

type Work = dyn Fn(Run) -> Result<()>;

pub struct Case {
    pub name: String,
    pub work: Box<Work>,
    /// From this size allocations are refused in turn. Smaller ones do not grow with the input.
    pub large: Option<usize>,
}

fn case(name: &str, large: Option<usize>, work: impl Fn(usize) -> Result<()> + 'static) -> Case {
    let work = move |Run { threads, restrict }: Run| {
        restrict.inspect(|restrict| restrict());
        work(threads)
    };
    Case { name: name.into(), work: Box::new(work), large }
}

fn options(words: &str) -> Options {
    let mut options = Options::default();
    let mut words = words.split(' ');
    let pairs = [("method", words.next().unwrap()), ("preconditioner", words.next().unwrap())];
    for (name, value) in pairs.into_iter().chain([("device", "cpu"), ("maxiter", "2")]) {
        options.set(name, value).unwrap();
    }
    // The coarsest level is inverted under a claim, so it has to stay below the size that is refused.
    let coarsest = (pairs[1].1 == "amg").then_some("coarsest_size=8");
    for (name, value) in words.chain(coarsest).map(|word| word.split_once('=').unwrap()) {
        options.set(&format!("preconditioner.{name}"), value).unwrap();
    }
    options
}

fn solving<T: Scalar>(name: &str, large: Option<usize>, a: &Rc<BsrMatrix<T>>, options: Options) -> Case {
    let (a, b) = (a.clone(), vec![T::ONE; a.shape().0]);
    let options = [1, 2].map(|threads| {
        let mut options = options.clone();
        options.threads = Some(threads);
        options
    });
    let work = move |Run { threads, restrict }: Run| {
        let mut solver = Solver::new(&a, None, &options[threads - 1])?;
        if let Some(restrict) = restrict {
            restrict();
            solver.update(&a)?;
        }
        solver.solve_dense(&b, 1, None).map(drop)
    };
    Case { name: name.into(), work: Box::new(work), large }
}

/// Multigrid with arrays among its options.
fn with_arrays(a: &Rc<BsrMatrix<f64>>) -> Vec<Case> {
    let starts: Vec<_> = (0..=ROWS).collect();
    let rows_of = |starts: &[usize], columns, indices: Vec<usize>| {
        BsrMatrix::new(Pattern::new(columns, starts, &indices).unwrap(), (1, 1), vec![1.0; indices.len()])
            .unwrap()
    };
    let (mut amg, mut stokes, mut maxwell) = (Amg::default(), Stokes::default(), Maxwell::default());
    (amg.coarsest_size, stokes.amg.coarsest_size, maxwell.amg.coarsest_size) = (8, 8, 8);
    amg.near_null_space = vec![vec![1.0; ROWS]];
    amg.patches = vec![rows_of(&starts, ROWS, (0..ROWS).collect()).into()];
    stokes.labels = (0..ROWS).map(|row| row % 2).collect();
    let pairs: Vec<_> = (0..=ROWS).map(|edge| 2 * edge).collect();
    let mut path = rows_of(&pairs, ROWS + 1, (0..2 * ROWS).map(|end| end.div_ceil(2)).collect());
    path.values_mut().iter_mut().step_by(2).for_each(|sign| *sign = -1.0);
    maxwell.gradient = Some(path.into());
    maxwell.coordinates = vec![(0..=ROWS).map(|node| node as f64).collect(); 2];
    let all = [
        ("amg with patches", Preconditioner::Amg(amg.into())),
        ("stokes", Preconditioner::Stokes(stokes.into())),
        ("maxwell", Preconditioner::Maxwell(maxwell.into())),
    ];
    let case = |(name, preconditioner)| {
        let mut options = options("fgmres none");
        options.preconditioner = Some(preconditioner);
        solving(name, None, a, options)
    };
    all.map(case).into()
}

/// Files of a diagonal matrix in the formats that the library does not write.
fn unwritten() -> [(&'static str, Vec<u8>); 5] {
    let rows = 3 * ROWS;
    let list =
        |numbers: std::ops::Range<usize>| numbers.map(|number| format!("{number}\n")).collect::<String>();
    let (from_one, starts) = (list(1..rows + 1), list(1..rows + 2));
    let boeing = format!(
        "title\n1 1 1 1\nRUA {rows} {rows} {rows} 0\n(1I8) (1I8) (1F8.0)\n{starts}{from_one}{from_one}"
    );
    let dump = format!(
        "bsr_A%RowStart {}\n{starts}bsr_A%ColIndex {rows}\n{from_one}mat_A 1 1 {rows}\n{rows}*(1.,0.)\n",
        rows + 1
    );
    let xml = format!(
        "<LinearProblem><BlockSparseMatrix id='A'><RowStart>{}</RowStart><ColumnIndex>{}</ColumnIndex>\
         <DataTensor type='real' dimensions='{rows} 1 1'>{from_one}</DataTensor></BlockSparseMatrix></LinearProblem>",
        list(0..rows + 1),
        list(0..rows)
    );
    let count = rows as u32;
    let ones = |bytes: [u8; 8]| bytes.repeat(rows);
    let integers = [1_211_216, count, count, count].into_iter().chain((0..count).map(|_| 1)).chain(0..count);
    let petsc = integers.flat_map(u32::to_be_bytes).chain(ones(1f64.to_be_bytes())).collect();
    let element = |kind: u32, data: Vec<u8>| {
        let padding = vec![0; data.len().wrapping_neg() % 8];
        [kind.to_le_bytes().into(), (data.len() as u32).to_le_bytes().into(), data, padding].concat()
    };
    let words = |words: Vec<u32>| element(5, words.into_iter().flat_map(u32::to_le_bytes).collect());
    let variable = [
        words(vec![5, count]),
        words(vec![count; 2]),
        element(1, b"A".into()),
        words((0..count).collect()),
        words((0..=count).collect()),
        element(9, ones(1f64.to_le_bytes())),
    ];
    let matlab = [vec![b' '; 124], b"\0\x01IM".into(), element(14, variable.concat())].concat();
    [
        ("a.rua", boeing.into()),
        ("a.dump", dump.into()),
        ("a.xml", xml.into()),
        ("a.petsc", petsc),
        ("a.mat", matlab),
    ]
}

fn reading(folder: &Path, a: &BsrMatrix<f64>) -> Vec<Case> {
    let dense = Matrix::dense((150, 150), vec![1.0; 22_500]).unwrap();
    let sparse = Matrix::from(a.clone());
    let written = [
        ("a.mtx", &sparse),
        ("a.mtx.gz", &sparse),
        ("a.npz", &sparse),
        ("a.csv", &sparse),
        ("dense.csv", &dense),
        ("dense.npy", &dense),
        ("dense.mtx", &dense),
    ];
    let written =
        written.map(|(name, matrix)| write_matrix(folder.join(name), matrix).map(|()| name).unwrap());
    let others =
        unwritten().map(|(name, bytes)| std::fs::write(folder.join(name), bytes).map(|()| name).unwrap());
    let read = |name| {
        let path = folder.join(name);
        // Above the buffers of fixed size.
        case(name, Some(100_000), move |_| {
            read_matrix(&path)?.reblocked((2, 2))?.into_bsr::<Complex64>().map(drop)
        })
    };
    written.into_iter().chain(others).map(read).collect()
}

pub fn all(folder: &Path) -> Vec<Case> {
    let a = Rc::new(poisson(&[SIDE, SIDE]).unwrap());
    let blocks =
        Rc::new(Matrix::from((*a).clone()).reblocked((2, 2)).unwrap().into_bsr::<Complex64>().unwrap());
    let mut cases = Vec::new();
    cases.extend(SOLVES.iter().map(|words| solving(words, Some(ROWS), &a, options(words))));
    cases.extend(
        BLOCK_SOLVES
            .iter()
            .map(|words| solving(&format!("blocks {words}"), Some(ROWS), &blocks, options(words))),
    );
    cases.extend(CLAIMING_SOLVES.iter().map(|words| solving(words, None, &a, options(words))));
    cases.extend(with_arrays(&a));
    cases.extend(reading(folder, &a));
    cases.push(case("poisson", Some(ROWS), |_| poisson(&[SIDE, SIDE]).map(drop)));
    cases.push(case("kkr on its pattern", None, |threads| {
        let mut kkr = Kkr::default();
        (kkr.sources, kkr.atoms, kkr.lmax) = (8, 87, 1);
        let problem = kkr.build()?;
        let mut options = options("gmres ilu");
        options.threads = Some(threads);
        Solver::new(&problem.a, Some(&problem.pattern), &options)?.solve(&problem.b, None).map(drop)
    }));
    cases
}

/// Solves with a file of three lines that declares 99,000,000 rows.
pub fn many_empty_rows(folder: &Path) -> Result<()> {
    let path = folder.join("empty.mtx");
    std::fs::write(&path, "%%MatrixMarket matrix coordinate real general\n99000000 99000000 1\n1 1 1\n")
        .unwrap();
    let a = read_matrix(&path)?.into_bsr::<f64>()?;
    let mut solver = Solver::new(&a, None, &options("gmres none"))?;
    solver.solve(&BsrMatrix::zeros(Pattern::full(a.shape().0, 1)?, (1, 1))?, None).map(drop)
}
