use bsrsolve::gallery::Kkr;
use bsrsolve::io::{Matrix, read_problem};
use bsrsolve::operator::GreenFunction;
use bsrsolve::{BsrMatrix, Complex64, Precision};

use crate::reference::reference_file;
use crate::support::*;

#[test]
fn a_bare_matrix_is_solved_for_ones_and_says_so() {
    let desk = Desk::new();
    for flags in ["", "--block-size 2", "--block-size auto", "--pattern pattern.mtx"] {
        let run = desk.run(&format!("solve matrix.mtx -o x.mtx {flags}"), 0);
        assert_says(&run.out, &["b = A·1", "converged", "X to x.mtx"]);
        assert_eq!(run.err, "");
        let x = desk.matrix("x.mtx").into_dense::<f64>().unwrap();
        assert!(x.len() == 4 && x.iter().all(|x| (x - 1.0).abs() < 1e-7), "{flags}: {x:?}");
    }
    assert_eq!(desk.json("solve matrix.mtx", 0)["rhs"], "A*1");
}

#[test]
fn x_has_the_shape_and_type_of_the_inputs() {
    let desk = Desk::new();
    let sides: Vec<_> = (0..12).map(|k| Complex64::new(k.into(), 1.0)).collect();
    desk.save("complex.mtx", Matrix::dense((4, 3), sides).unwrap());
    desk.save("single.npy", Matrix::vector(vec![1f32, 2.0, 3.0, 4.0]));
    std::fs::copy(repository("tests/data/real_single.npy"), desk.path("dense.npy")).unwrap();
    for (a, b, flags, precision) in [
        ("matrix.mtx", "b.npy", "", Precision::Double),
        ("matrix.mtx", "complex.mtx", "", Precision::Double),
        ("matrix.mtx", "complex.mtx", "--precision single", Precision::Single),
        ("dense.npy", "single.npy", "", Precision::Single),
        ("dense.npy", "b.npy", "", Precision::Double),
    ] {
        desk.run(&format!("solve {a} --rhs {b} -o x.npy {flags}"), 0);
        let [a, b, x] = [a, b, "x.npy"].map(|name| desk.matrix(name));
        assert_eq!((x.shape(), x.is_vector(), x.is_complex()), (b.shape(), b.is_vector(), b.is_complex()));
        assert_eq!(x.precision(), precision);
        assert!(worst_residual(&a, &b, &x) <= if precision == Precision::Double { 1e-8 } else { 1e-5 });
    }
}

#[test]
fn a_problem_file_brings_b_the_pattern_and_the_tolerance() {
    let desk = Desk::new();
    for name in ["problem.xml", "tfqmr_problem.1-rank.0", "real.rua"] {
        std::fs::copy(repository("tests/data").join(name), desk.path(name)).unwrap();
        let problem = read_problem(desk.path(name)).unwrap();
        let rtol = problem.tolerance.unwrap_or(1e-8);
        let output = if problem.pattern.is_some() { "x.npz" } else { "x.npy" };
        assert_eq!(desk.json(&format!("solve {name} -o {output}"), 0)["rtol"], rtol);
        let x = desk.matrix(output);
        assert_eq!(x.pattern(), problem.pattern.as_ref());
        assert!(worst_residual(&problem.a, &problem.b.unwrap(), &x) <= rtol);
    }
    assert_eq!(desk.json("solve problem.xml --rtol 1e-3", 0)["rtol"], 1e-3);
}

#[test]
fn the_kkr_example_equals_its_three_matrix_market_files() {
    let (desk, mut kkr) = (Desk::new(), Kkr::default());
    (kkr.sources, kkr.atoms, kkr.lmax, kkr.spin, kkr.energy, kkr.seed) =
        (3, 19, 1, true, Complex64::new(0.4, 0.2), 7);
    let problem = kkr.build().unwrap();
    desk.save("a.mtx", problem.a);
    desk.save("b.mtx", problem.b);
    desk.save("p.mtx", BsrMatrix::new(problem.pattern.clone(), (1, 1), vec![1.0; 57]).unwrap());
    desk.run(
        "solve --example kkr --sources 3 --atoms 19 --lmax 1 --spin --energy 0.4+0.2j --seed 7 -o x.npz",
        0,
    );
    desk.run("solve a.mtx --rhs b.mtx --pattern p.mtx -o y.npz", 0);
    let [a, b, x, y] = ["a.mtx", "b.mtx", "x.npz", "y.npz"].map(|name| desk.matrix(name));
    assert_eq!((x.pattern(), x.block_shape()), (Some(&problem.pattern), (8, 8)));
    assert!(worst_residual(&a, &b, &x) <= 1e-8);
    assert_eq!(x, y);
    desk.run("solve a.mtx --rhs b.mtx --pattern p.mtx -o y.mtx", 0);
    assert_eq!(desk.json("solve a.mtx --rhs b.mtx --pattern p.mtx --x0 y.mtx", 0)["iterations"], 0);
}

#[test]
fn the_helmholtz_example_solves_its_stored_twin() {
    let (desk, mut green) = (Desk::new(), GreenFunction::default());
    for (energy, flags) in [("-0.5", ""), ("-0.5+0.1i", ""), ("-0.5", "--stored -p jacobi")] {
        (green.radius, green.sources, green.energy) = (4.0, 2, energy.parse().unwrap());
        let problem = green.build::<Complex64>().unwrap();
        desk.run(
            &format!("solve --example helmholtz --radius 4 --sources 2 --energy {energy} {flags} -o x.npz"),
            0,
        );
        let (a, x) = (problem.operator.matrix::<Complex64>().unwrap(), desk.matrix("x.npz"));
        assert_eq!((x.pattern(), x.is_complex()), (Some(&problem.pattern), energy.ends_with('i')));
        assert!(worst_residual(&a.into(), &problem.b.into(), &x) <= 1e-8);
    }
}

#[test]
fn the_finite_difference_problem_of_tfqmrgpu() {
    let Some(path) = reference_file("data/tfqmrgpu/FD_problem.xml") else { return };
    let (desk, problem) = (Desk::new(), read_problem(&path).unwrap());
    std::fs::copy(path, desk.path("fd.xml")).unwrap();
    for flags in ["--method tfqmr", ""] {
        let report = desk.json(&format!("solve fd.xml -o x.npz {flags}"), 0);
        assert!(report["iterations"].as_u64().unwrap() <= 48, "{report}");
        let x = desk.matrix("x.npz");
        assert!(worst_residual(&problem.a, problem.b.as_ref().unwrap(), &x) <= 1e-9);
        let norm = x.into_dense::<f64>().unwrap().iter().map(|x| x * x).sum::<f64>().sqrt();
        assert!((norm - 1.16251382673).abs() < 1e-8, "{norm}");
        assert!((report["x_norm"].as_f64().unwrap() - norm).abs() < 1e-13);
    }
}

#[test]
fn json_history_and_plot_agree() {
    let desk = Desk::new();
    desk.save("a<&>.npz", bsrsolve::gallery::poisson(&[12, 12]).unwrap());
    let report = desk.json("solve a<&>.npz --method tfqmr --device cpu --history h.csv --plot p.svg", 0);
    assert_eq!((&report["converged"], &report["status"][0]), (&true.into(), &"converged".into()));
    assert_eq!((&report["method"], &report["device"]), (&"tfqmr".into(), &"cpu".into()));
    assert!(report["timings"]["solve"].as_f64().unwrap() > 0.0 && report["x"].is_null());
    let history = report["history"].as_array().unwrap();
    assert_eq!(report["iterations"], history.len() - 1);
    assert_eq!(history.last(), report["residuals"].get(0));

    let table = desk.text("h.csv");
    assert_eq!(
        (table.lines().next(), table.lines().count()),
        (Some("iteration,residual"), history.len() + 1)
    );
    for (iteration, line) in table.lines().skip(1).enumerate() {
        let residual: f64 = line.strip_prefix(&format!("{iteration},")).unwrap().parse().unwrap();
        assert!((residual / history[iteration].as_f64().unwrap() - 1.0).abs() < 1e-14);
    }
    let plot = desk.text("p.svg");
    let mut reader = quick_xml::Reader::from_str(&plot);
    while reader.read_event().unwrap() != quick_xml::events::Event::Eof {}
    assert_says(&plot, &["a&lt;&amp;&gt;.npz", "1e-8"]);
    let points = plot.split_once("points=\"").unwrap().1.split_once('"').unwrap().0.split(' ');
    let heights: Vec<f64> = points.map(|point| point.split_once(',').unwrap().1.parse().unwrap()).collect();
    assert!(heights.len() == history.len() && heights[0] + 200.0 < heights[heights.len() - 1]);
}

#[test]
fn a_zero_right_hand_side_still_plots() {
    let desk = Desk::new();
    desk.save("zero.npy", Matrix::vector(vec![0.0; 4]));
    desk.run("solve matrix.mtx --rhs zero.npy --rtol 0 --plot p.svg", 0);
    assert!(!desk.text("p.svg").contains("NaN") && !desk.text("p.svg").contains("inf"));
}

#[test]
fn a_failed_solve_says_why_and_can_be_continued() {
    let (desk, solve) = (Desk::new(), "solve --example poisson --size 20 --dimensions 2 --method tfqmr");
    let run = desk.run(&format!("{solve} --set maxiter=5 -o x.npy"), 1);
    assert_says(&run.out, &["NOT converged (iteration limit) after 5 iterations", "unconverged X"]);
    assert_says(&run.err, &["raise maxiter", "--x0"]);
    let stopped = desk.json(&format!("{solve} --maxiter 5"), 1);
    assert_eq!((&stopped["converged"], &stopped["status"][0]), (&false.into(), &"iteration_limit".into()));
    let resumed = desk.json(&format!("{solve} --x0 x.npy -o x.npy"), 0);
    assert!(
        (resumed["history"][0].as_f64().unwrap() / stopped["residuals"][0].as_f64().unwrap() - 1.0).abs()
            < 1e-9
    );
}

#[test]
fn logging_goes_to_standard_error() {
    let run = Desk::new().run("solve matrix.mtx --method tfqmr --json -vv", 0);
    assert_says(&run.err, &["info: ", "debug: iteration 1"]);
    assert_eq!(run.out.lines().count(), 1);
}

#[test]
fn tables_come_in_and_csv_goes_out() {
    let desk = Desk::new();
    // By itself this could be the triplets of a 2×2 matrix, but A has four rows.
    desk.put("b.csv", "1;1;5\n1;2;6\n2;1;7\n2;2;8\n");
    desk.run("solve matrix.mtx --rhs b.csv -o x.csv", 0);
    let b = Matrix::dense((4, 3), vec![1., 1., 5., 1., 2., 6., 2., 1., 7., 2., 2., 8.]).unwrap();
    assert!(worst_residual(&desk.matrix("matrix.mtx"), &b, &desk.matrix("x.csv")) <= 1e-8);
    assert!(desk.text("x.csv").lines().map(|line| line.split(',').count()).eq([3; 4]));
    assert_eq!(desk.json("solve matrix.mtx --rhs b.csv --x0 x.csv --method gmres", 0)["iterations"], 0);

    desk.put("a.txt", "2 2 1.5\n3 3 2.5\n");
    assert_says(&desk.run("solve a.txt", 2).err, &["a.txt, line 1", "# base 0"]);
}
