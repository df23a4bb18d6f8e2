//! The formats other than Matrix Market.

use bsrsolve::io::{Problem, read_matrix, read_problem, read_product_plan};
use bsrsolve::{Complex64, Pattern, Precision};

use crate::support::*;

const DUMP: &str = "tfqmr_problem.1-rank.0";

fn complex_sample() -> Vec<Complex64> {
    REAL.iter().zip(IMAGINARY).map(|(&re, im)| Complex64::new(re, im)).collect()
}

#[test]
fn every_real_sample_holds_the_same_matrix() {
    let archives = ["csr", "csc", "coo", "dia", "dense"].map(|layout| format!("real_{layout}.npz"));
    for name in archives.iter().map(String::as_str).chain(["real_single.npy", "real.rua", "real_scipy.rua"]) {
        let bytes = std::fs::read(sample(name)).unwrap();
        for a in [parse(&bytes).expect(name).a, parse(gzip(&bytes)).expect(name).a] {
            assert_eq!((a.shape(), a.precision() == Precision::Single), ((4, 4), name.contains("single")));
            assert_eq!(a.clone().into_bsr::<f32>().unwrap().values().len(), 9, "{name}");
            assert_eq!(real(a), REAL, "{name}");
        }
    }
}

#[test]
fn numpy_types_and_orders() {
    let blocks = read_matrix(sample("complex_bsr.npz")).unwrap();
    assert_eq!((blocks.block_shape(), blocks.precision()), ((2, 2), Precision::Single));
    assert!(blocks.clone().into_bsr::<f64>().unwrap_err().to_string().contains("is complex"));
    assert_eq!(complex(blocks), complex_sample());
    assert_eq!(complex(read_matrix(sample("complex_by_column.npy")).unwrap()), complex_sample());
    let vector = read_matrix(sample("vector.npy")).unwrap();
    assert!(vector.is_vector() && vector.shape() == (4, 1));
    assert_eq!(real(vector), [1.0, -2.0, 3.0, 4.0]);
}

#[test]
fn numpy_faults() {
    let npy = |dtype: &str, shape: &str| {
        let header = format!("{{'descr': {dtype}, 'fortran_order': False, 'shape': {shape}, }}\n");
        parse([b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), &[0; 64]].concat())
    };
    assert_eq!(real(npy("'<f8'", "(2, 4)").unwrap().a), [0.0; 8]);
    assert_fault(npy("'<f8'", "(1000000, 1000000)"), None, "ends after 64 of the 8000000000000 bytes");
    assert_fault(npy("'<f8'", "(1000000000000, 0)"), None, "past the limit");
    assert_fault(npy("'<f8'", "(2, 2, 2)"), None, "neither a vector nor a matrix");
    assert_fault(npy("'|O'", "()"), None, "save_npz");
    assert_fault(npy("[('x', '<f8')]", "(2,)"), None, "not a plain number");
    assert_fault(parse(b"\x93NUMPY\x02\x00\xff\xff\xff\xff"), None, "past the limit");
    let archive = std::fs::read(sample("real_dense.npz")).unwrap();
    assert_fault(parse(&archive[..archive.len() - 30]), None, "damaged");
    let mut flipped = archive;
    flipped[200] ^= 1;
    assert_fault(parse(flipped), None, "damaged");
}

#[test]
fn harwell_boeing_brings_its_right_hand_sides() {
    let clean = sample_text("real.rua");
    let untitled = format!("\n{}", clean.split_once('\n').unwrap().1);
    for text in
        [clean.replace('\n', "\r\n"), clean.to_lowercase(), clean.replace("D+", "D "), untitled, clean]
    {
        let problem = parse(&text).expect(&text);
        assert_eq!(real(problem.a), REAL);
        assert_eq!(real(problem.b.unwrap()), [1., -1., 2., 1e-120, 3., 0., 4., 8.]);
    }
}

#[test]
fn rutherford_boeing_kinds() {
    let read = |sizes: &str, format: &str, body: &str| {
        parse(format!("Title\n3 1 1 1\n{sizes}\n(9I2) (9I2) {format}\n{body}"))
    };
    let a = |sizes, format, body| read(sizes, format, body).expect(sizes).a;
    assert_eq!(real(a("isa 2 2 2 0", "(9I3)", "1 3 3\n1 2\n5 -6")), [5., -6., -6., 0.]);
    assert_eq!(real(a("rza 2 2 1 0", "(4(1X,ES12.4E3))", "1 2 2\n2\n1.5E+000")), [0., -1.5, 1.5, 0.]);
    assert_eq!(real(a("pra 1 2 1 0", "", "1 1 2\n1")), [0., 1.]);
    assert_eq!(real(a("rua 1 1 1 0", "(1P8F10.3)", "1 2\n1\n25.000")), [2.5]);
    let hermitian = complex(a("cha 2 2 1 0", "(2F4.1)", "1 2 2\n2\n10.0-2.0"));
    assert_eq!(hermitian[1..3], [Complex64::new(10., 2.), Complex64::new(10., -2.)]);
    // Two symmetric elements on the same variables, which they list in opposite orders.
    assert_eq!(
        real(a("rse 2 2 4 6", "(9F4.0)", "1 3 5\n1 2 2 1\n1. 2. 3. 10. 20. 30.")),
        [31., 22., 22., 13.]
    );
    let sparse_side =
        parse("T\n5 1 1 1 3\nRUA 2 2 1\n(9I2) (9I2) (9F3.0) (9F3.0)\nM 1 1\n1 2 2\n1\n3.\n1 2\n2\n7.");
    assert_eq!(real(sparse_side.unwrap().b.unwrap()), [0., 7.]);

    assert_fault(read("rua 2 2 2 0", "(4E9.2)", "1 2 3\n1 3\n1. 2."), 6, "3 is out of the range 1 to 2");
    assert_fault(read("rua 2 2 2 0", "(4E9.2)", "1 2 3\n1 2\n1."), 7, "ends after 1 of its 2 values");
    assert_fault(read("rua 2 2 2 0", "(4E9.2)", "1 2 3\n1 2\n1. 25"), 7, "no decimal point");
    assert_fault(read("rua 2 2 2 0", "(4E9.2)", "1 4 3\n1 2\n1. 2."), None, "pointers must rise");
    assert_fault(read("rua 2 2 2 0", "(4A9)", "1 2 3\n1 2\n1. 2."), 4, "no Fortran format for the values");
    assert_fault(read("rua 2 2 1000000000000 0", "(4E9.2)", ""), 3, "past the limit");
}

#[track_caller]
fn assert_sample_problem(problem: Problem) {
    let (z, zero) = (Complex64::new, Complex64::ZERO);
    assert_eq!(problem.tolerance, Some(1e-10));
    assert_eq!(problem.pattern, Some(Pattern::new(2, &[0, 2, 3], &[0, 1, 0]).unwrap()));
    assert_eq!((problem.a.block_shape(), complex(problem.a)), ((2, 2), complex_sample()));
    let (b, values) =
        (problem.b.unwrap(), vec![z(1., 0.), z(0., 3.), z(2., 0.), z(4., 0.), zero, zero, zero, zero]);
    assert_eq!((b.block_shape(), complex(b)), ((2, 1), values));
}

#[test]
fn tfqmrgpu_xml() {
    let clean = sample_text("problem.xml");
    assert_sample_problem(read_problem(sample("problem.xml")).unwrap());
    assert_sample_problem(
        parse(format!("\u{feff}{}", clean.replace('"', "'").replace('\n', "\r\n"))).unwrap(),
    );
    assert_sample_problem(parse(clean.replace(">2 0 1<", "><![CDATA[2 0]]>&#13;1<")).unwrap());
    for (from, to, line, words) in [
        ("12.5", "12,5", Some(14), "not a number"),
        ("14 0.5", "14", Some(12), "need 24 numbers, not 23"),
        ("2 0 1<", "2 0 3<", Some(12), "names block 3"),
        ("3 2 2", "1000000000000 2 2", Some(12), "need 8000000000000 numbers"),
        ("0 1 1<", "0 1<", Some(8), "nonzeros is 3"),
        ("0 1 1<", "0 1 2<", None, "A: column indices: index 2 in row 1"),
        ("0 1 0<", "0 1 4000000000<", None, "empty ones"),
        ("2 1 2\"", "2 2 1\"", None, "blocks of B must have 2 rows"),
        ("id=\"B\"", "id=\"A\"", Some(18), "each come once"),
        ("</LinearProblem>", "", Some(38), "ends before"),
        ("1.000e-10", "-1", None, "tolerance"),
    ] {
        assert_fault(parse(clean.replace(from, to)), line, words);
    }
}

#[test]
fn kkrnano_dump() {
    let clean = sample_text(DUMP);
    assert_sample_problem(read_problem(sample(DUMP)).unwrap());
    assert_sample_problem(parse(clean.replace(['(', ')'], "").replace(',', " ")).unwrap());
    assert_sample_problem(parse(clean.replace(',', ",\r\n ")).unwrap());
    let pair = clean.lines().nth(23).unwrap().split_whitespace().skip(4).take(2).collect::<Vec<_>>();
    let repeated = clean.split_whitespace().filter(|word| *word == pair[0]).count();
    assert!(repeated >= 3 && pair[0] == pair[1]);
    let squeezed: String =
        clean.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n").collect();
    assert_sample_problem(parse(squeezed.replace(&pair.join(" "), "2*(0.,0.)")).unwrap());
    for (from, to, line, words) in [
        ("12*", "13*", Some(25), "runs past the shape of line 23"),
        ("12*", "11*", Some(27), "\"shape\" is not a number"),
        ("2 2 3 2", "2 2 1000000000000", Some(23), "3 column indices"),
        ("2 2 3 2", "100000 100000 3", Some(23), "past the limit"),
        (" 1 2 2", " 1 2 0", None, "index 0 in row 2 is out of the range 1 to 2"),
        (" 1 2 2", " 1 2 2 2", Some(9), "where a keyword should"),
    ] {
        assert_fault(parse(clean.replace(from, to)), line, words);
    }
    assert_fault(parse(clean.split_once("shape(mat_B)").unwrap().0), 25, "before the values of B");
}

#[test]
fn product_plan() {
    let plan = read_product_plan(sample("product.plan")).unwrap();
    assert_eq!((plan.y_blocks, plan.a_blocks, plan.x_blocks), (3, 4, 3));
    assert_eq!(
        (plan.results, plan.starts, plan.pairs),
        (vec![2, 0], vec![0, 2, 3], vec![[0, 0], [1, 1], [3, 2]])
    );
    for (from, to, line, words) in [
        ("0 3 2 0", "0 4 2 0", 4, "no block 4"),
        ("0 3 2 0", "2 3 2 0", 4, "second time"),
        ("0 3 2 0", "0 3 2 1", 4, "must end in 0"),
        ("2 1 1 1", "2 1 1", 3, "a line must hold"),
        ("#blocks ", "", 1, "starts with a word"),
    ] {
        assert_fault(read_product_plan(file(sample_text("product.plan").replace(from, to))), line, words);
    }
}

#[test]
fn other_files_get_advice() {
    assert_fault(parse(""), None, "empty");
    assert_fault(parse(b"\x28\xb5\x2f\xfd"), None, "unzstd");
    assert_fault(parse("<!DOCTYPE html>"), None, "web page");
    assert_fault(parse("Dear all,\nsee below.\n"), None, "%%MatrixMarket matrix");
}
