//! Compression and tar archives, and the binary files of MATLAB and PETSc.

use bsrsolve::io::{read_matrix, read_problem};
use bsrsolve::{Complex64, Precision};

use crate::support::*;

const B: [f64; 4] = [1.0, -2.0, 3.0, 4.0];

#[test]
fn compressed_files_are_read_through_all_streams_and_checked() {
    let text = sample_text("real.mtx");
    for (name, compress) in [("real.mtx.bz2", bzip2 as fn(&[u8]) -> Vec<u8>), ("real.mtx.xz", xz)] {
        let bytes = sample_bytes(name);
        assert_eq!(real(parse(&bytes).unwrap().a), REAL);
        let (start, end) = text.as_bytes().split_at(text.len() - 9);
        assert_eq!(real(parse([compress(start), compress(end)].concat()).unwrap().a), REAL);
        assert_fault(parse(&bytes[..bytes.len() - 3]), None, "damaged or cut short");
        let mut damaged = bytes.clone();
        damaged[bytes.len() / 2] ^= 4;
        assert_fault(parse(damaged), None, "damaged or cut short");
    }
}

#[test]
fn the_limits_hold_for_what_is_inside() {
    let text = "%%MatrixMarket matrix coordinate real general\n900000000 1 1\n1 1 1\n";
    for packed in [bzip2(text.as_bytes()), xz(text.as_bytes()), gzip(&tar(&[("a.mtx", text.as_bytes())]))] {
        assert_fault(parse(packed), 2, "empty rows");
    }
}

#[test]
fn an_archive_of_the_suitesparse_collection_gives_a_and_b() {
    let problem = read_problem(sample("real.tar.gz")).unwrap();
    assert_eq!((real(problem.a), real(problem.b.unwrap())), (REAL.into(), B.into()));

    let (a, b) = (sample_bytes("real.rua"), b"%%MatrixMarket matrix array real general\n4 1\n9\n8\n7\n6\n");
    let members = [
        ("m/m.txt", &b"% notes"[..]),
        ("m/m_b.mtx", b),
        ("m/._m.rb", b"\0"),
        ("m/m.rb", &a),
        ("m/m_x.mtx", b"?"),
    ];
    for first in 0..members.len() {
        let problem = parse(tar(&[&members[first..], &members[..first]].concat())).unwrap();
        assert_eq!((real(problem.a), real(problem.b.unwrap())), (REAL.into(), vec![9.0, 8.0, 7.0, 6.0]));
    }
}

#[test]
fn other_archives_must_hold_one_matrix() {
    let a = sample_bytes("real.mtx");
    let one = tar(&[("README.md", b"Hello"), ("./run/k.mtx.gz", &gzip(&a))]);
    assert_eq!(real(parse(xz(&one)).unwrap().a), REAL);
    assert_fault(parse(&one[..1600]), None, "cut short");
    assert_fault(parse([&one[..3], b"?", &one[4..]].concat()), None, "header of the tar archive is damaged");
    assert_fault(parse(tar(&[("k.mtx", &a), ("m.mtx", &a)])), None, "which of \"k.mtx\", \"m.mtx\"");
    assert_fault(parse(tar(&[("k/k.mtx", &a), ("m/m.mtx", &a)])), None, "both k/k.mtx and m/m.mtx");
    assert_fault(parse(tar(&[("k/k.mtx", &a), ("k/k_b.mtx", b"1\n2x\n")])), 2, "in k/k_b.mtx");
    assert_fault(parse(tar(&[("README", b"Hello")])), None, "no matrix file");
    assert_fault(parse(tar(&[("inner.tar", &one)])), None, "within an archive");
    let mut packed = gzip(&[one, vec![0; 200_000]].concat());
    let checksum = packed.len() - 6;
    packed[checksum] ^= 1;
    assert_fault(parse(packed), None, "damaged");
}

#[test]
fn matlab_files() {
    for name in ["problem.mat", "problem_struct.mat"] {
        let problem = read_problem(sample(name)).unwrap();
        assert!(problem.a.pattern().is_some() && problem.b.as_ref().unwrap().is_vector());
        assert_eq!((real(problem.a), real(problem.b.unwrap())), (REAL.into(), B.into()), "{name}");
        let bytes = sample_bytes(name);
        assert_fault(parse(&bytes[..bytes.len() - 20]), None, "cut short");
    }
    let dense = read_matrix(sample("complex_single.mat")).unwrap();
    assert_eq!(dense.precision(), Precision::Single);
    assert!(
        complex(dense).into_iter().eq(REAL.iter().zip(IMAGINARY).map(|(&re, im)| Complex64::new(re, im)))
    );
}

#[test]
fn petsc_files_of_every_configuration() {
    for (integer, width, parts) in
        [4, 8].into_iter().flat_map(|i| [(i, 4, 1), (i, 8, 1), (i, 4, 2), (i, 8, 2)])
    {
        let integers = |list: &[i64]| {
            Vec::from_iter(list.iter().flat_map(|x| x.to_be_bytes().into_iter().skip(8 - integer)))
        };
        let numbers = |count: usize| (0..count * parts).map(|k| f64::from(1.0 / (3.0 + k as f32)));
        let scalars = |count| {
            let bytes = |x: f64| {
                if width == 8 { x.to_be_bytes().to_vec() } else { (x as f32).to_be_bytes().to_vec() }
            };
            Vec::from_iter(numbers(count).flat_map(bytes))
        };
        let expected = |count| {
            let numbers = Vec::from_iter(numbers(count));
            Vec::from_iter(
                numbers.chunks(parts).map(|x| Complex64::new(x[0], x.get(1).copied().unwrap_or(0.0))),
            )
        };
        // Row 1 is empty, and the others are full.
        let columns = Vec::from_iter((0..5).cycle().take(20));
        let sparse =
            [integers(&[1_211_216, 5, 5, 20, 5, 0, 5, 5, 5]), integers(&columns), scalars(20)].concat();
        let vector = [integers(&[1_211_214, 5]), scalars(5)].concat();
        let dense = [integers(&[1_211_216, 5, 4, -1]), scalars(20)].concat();
        let mut a = expected(20);
        a.splice(5..5, [Complex64::ZERO; 5]);

        let problem =
            parse([&sparse[..], &integers(&[1_211_218, 2, 1, 0]), &vector, &vector].concat()).unwrap();
        assert_eq!(
            (problem.a.precision() == Precision::Single, problem.a.is_complex()),
            (width == 4, parts == 2)
        );
        assert_eq!((complex(problem.a), complex(problem.b.unwrap())), (a, expected(5)));
        let b = parse([&sparse[..], &dense].concat()).unwrap().b.unwrap();
        assert_eq!((b.shape(), complex(b)), ((5, 4), expected(20)));
        assert_fault(parse(&sparse[..sparse.len() - 4]), None, "cut short");
        assert_fault(parse([&vector[..], &vector].concat()), None, "2 vectors");
        let outside = [integers(&[1_211_216, 1, 1, 1, 1, 1]), scalars(1)].concat();
        assert!(parse(outside).is_err());
        assert_fault(
            parse([integers(&[1_211_216, 1, 2, 1, 2, 0]), scalars(1)].concat()),
            None,
            "header says 1",
        );
    }
    let problem = read_problem(sample("problem.petsc")).unwrap();
    assert_eq!((real(problem.a), real(problem.b.unwrap())), (REAL.into(), B.into()));
}

#[test]
fn a_petsc_stencil_is_told_in_either_type_of_eight_bytes() {
    let start = [1_211_214, 3].map(i32::to_be_bytes).concat();
    let singles = [-1., 0., 4., 0., -1., 1.].map(f32::to_be_bytes).concat();
    let expected = [-Complex64::ONE, 4.0.into(), Complex64::new(-1.0, 1.0)];
    assert_eq!(complex(parse([&start[..], &singles].concat()).unwrap().a), expected);
    for values in [[-1.0, 4.0, -1.0], [-1024.0, 2048.0, 2.0], [0.0078125; 3]] {
        assert_eq!(
            real(parse([start.clone(), values.map(f64::to_be_bytes).concat()].concat()).unwrap().a),
            values
        );
    }
}

#[test]
fn doubles_are_not_taken_for_complex_singles() {
    let mut random = Random(4);
    for length in 1..200 {
        let values = Vec::from_iter((0..length).map(|_| random.below(1 << 53) as f64 / 7e15));
        let bytes = values.iter().flat_map(|value| value.to_be_bytes());
        let file = Vec::from_iter([1_211_214, length].into_iter().flat_map(i32::to_be_bytes).chain(bytes));
        assert_eq!(real(parse(file).unwrap().a), values);
    }
}
