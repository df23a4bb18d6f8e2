use bsrsolve::io::Matrix;

use crate::support::*;

#[test]
fn bad_input_gives_status_2_and_says_what_to_do() {
    let desk = Desk::new();
    desk.put("short.mtx", &desk.text("matrix.mtx").replace("4 4 9", "4 4 10"));
    desk.put("nan.mtx", &desk.text("matrix.mtx").replace("6.25", "nan"));
    desk.put("top.mtx", "%%MatrixMarket matrix coordinate real general\n2 1 2\n1 1 1\n2 1 0\n");
    desk.save("row.npy", Matrix::dense((1, 4), vec![1.0; 4]).unwrap());
    desk.save("three.npy", Matrix::dense((3, 3), vec![1.0; 9]).unwrap());
    desk.save("wide.npy", Matrix::dense((4, 3), vec![1.0; 12]).unwrap());
    for (arguments, phrases) in [
        ("", &["Usage", "Examples"][..]),
        ("solve", &["Usage", "--example kkr"]),
        ("solve --json", &["FILE", "--example kkr"]),
        ("sovle", &["solve"]),
        ("solve absent.mtx", &["absent.mtx", "hint: check the path"]),
        ("info .", &["not a folder"]),
        ("solve short.mtx", &["short.mtx, line 12", "9 of the 10"]),
        ("solve nan.mtx", &["A", "(2, 2)", "NaN"]),
        ("solve b.npy", &["4×1", "square"]),
        ("solve matrix.mtx --rhs row.npy", &["--rhs", "transpose it"]),
        ("solve matrix.mtx --x0 wide.npy", &["--x0", "3 columns"]),
        ("solve matrix.mtx --block-size 3", &["--block-size", "natural block size is"]),
        ("solve matrix.mtx --block-size 0", &["from 1 up"]),
        ("solve problem.xml --block-size 4", &["the pattern has 2"]),
        ("solve problem.xml --rhs wide.npy", &["2 block columns", "3 columns of B"]),
        ("solve matrix.mtx --pattern three.npy", &["--pattern", "3 block rows"]),
        ("solve matrix.mtx --pattern top.mtx --rhs b.npy", &["block (1, 0) is outside"]),
        ("solve matrix.mtx --method newton", &["newton", "tfqmr, direct"]),
        ("solve matrix.mtx --rtol -1e-3", &["rtol", "negative"]),
        ("solve matrix.mtx --maxiter many", &["maxiter", "many"]),
        ("solve matrix.mtx --precision half", &["single or double"]),
        ("solve matrix.mtx --device cuda:99", &["--device cpu"]),
        ("solve matrix.mtx --set restart", &["NAME=VALUE"]),
        ("solve matrix.mtx --set colour=red", &["colour"]),
        ("solve matrix.mtx --set restart=@b.npy", &["not an array"]),
        ("solve matrix.mtx --example kkr", &["cannot be used with"]),
        ("solve matrix.mtx --atoms 5", &["--atoms", "--example kkr"]),
        ("solve --example kkr --size 5", &["--size", "--example poisson"]),
        ("solve --example kkr --energy warm", &["hard, easy"]),
        ("solve --example kkr --sources 1 --atoms 300000000 --lmax 6", &["out of memory", "hint"]),
        ("solve --example helmholtz --radius 4 -p ilu", &["--stored"]),
        ("solve --example poisson --size 100000", &["limit"]),
        ("solve matrix.mtx --plot p.png", &["SVG"]),
    ] {
        assert_says(&desk.run(arguments, 2).err, phrases);
    }
}

#[test]
fn outputs_are_checked_before_the_solve() {
    let desk = Desk::new();
    let before = desk.text("matrix.mtx");
    for (flags, phrase) in [
        ("-o absent/x.npy", "absent/x.npy"),
        ("--history .", "not a folder"),
        ("-o ./matrix.mtx", "would overwrite"),
        ("--rhs b.npy -o b.npy", "would overwrite"),
        ("-o same --history same", "would overwrite"),
    ] {
        let run = desk.run(&format!("solve matrix.mtx {flags}"), 2);
        assert_says(&run.err, &[phrase]);
        assert_eq!(run.out, "");
    }
    assert_eq!((desk.text("matrix.mtx"), desk.path("").read_dir().unwrap().count()), (before, 4));
}
