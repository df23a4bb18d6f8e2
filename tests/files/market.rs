use std::collections::BTreeMap;
use std::fmt::Write;

use bsrsolve::Complex64;
use bsrsolve::io::read_matrix;

use crate::support::*;

const BANNER: &str = "%%MatrixMarket matrix coordinate real general\n";

#[test]
fn untidy_files_read_as_the_clean_one() {
    let clean = sample_text("real.mtx");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let variants: Vec<Vec<u8>> = vec![
        clean.clone().into(),
        clean.to_uppercase().into(),
        clean.to_lowercase().into(),
        clean.replace("%%", "%").into(),
        clean.replace("%%", "%% ").into(),
        format!("\n \t{}", clean.replace('\n', " \n\n\t ")).into(),
        format!("% A licence\n{clean}% The end").into(),
        clean.replace(".0\n", " % a remark\n% another\n").into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        clean.replace(' ', "\t").into(),
        clean.replace(' ', "\u{a0}").into(),
        clean.trim_end().into(),
        format!("\u{feff}{clean}\u{1a}").into(),
        clean.replace(".0", ".").into(),
        clean.replace("6.25", "+.00625D+03").replace("0.5", "5d-1").replace("7.0", "0.7+001").into(),
        clean.replace("\n3 3 ", "\n3.000e+00 +3 ").into(),
        clean.replace("4 4 9", "4 4 10\n4 4 3").replace("7.0", "4").into(),
        utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
        utf16(&clean, u16::to_be_bytes),
        [BANNER.as_bytes(), b"% J\xfclich\n", &clean.as_bytes()[BANNER.len()..]].concat(),
        gzip(clean.as_bytes()),
        [gzip(&clean.as_bytes()[..70]), gzip(&clean.as_bytes()[70..])].concat(),
    ];
    for content in variants {
        let shown = String::from_utf8_lossy(&content).into_owned();
        let a = parse(content).expect(&shown).a;
        assert_eq!(a.pattern().unwrap().indices(), [0, 1, 3, 0, 1, 2, 3, 2, 3], "{shown}");
        assert_eq!(real(a), REAL, "{shown}");
    }
}

#[test]
fn every_field_and_symmetry() {
    let z = Complex64::new;
    let r = |values: &[f64]| values.iter().map(|&re| z(re, 0.0)).collect::<Vec<_>>();
    let hermitian = vec![z(1., 0.), z(2., -3.), z(2., 3.), z(4., 0.)];
    for (text, expected) in [
        ("matrix coordinate integer general\n1 2 1\n1 2 -7", r(&[0., -7.])),
        ("matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1", r(&[1., 1., 1., 0.])),
        ("matrix coordinate real symmetric\n2 2 2\n1 2 3\n2 2 4", r(&[0., 3., 3., 4.])),
        ("matrix coordinate real skew-symmetric\n2 2 1\n2 1 3", r(&[0., -3., 3., 0.])),
        ("matrix coordinate complex hermitian\n2 2 3\n1 1 1 0\n2 1 2 3\n2 2 4 0", hermitian.clone()),
        (
            "matrix coordinate complex symmetric\n2 2 1\n2 1 2 3",
            vec![z(0., 0.), z(2., 3.), z(2., 3.), z(0., 0.)],
        ),
        ("matrix coordinate real general\n2 1 0", r(&[0., 0.])),
        ("matrix array real general\n2 3\n1\n2\n3\n4\n5\n6", r(&[1., 3., 5., 2., 4., 6.])),
        ("matrix array real symmetric\n2 2\n1\n2\n3", r(&[1., 2., 2., 3.])),
        ("matrix array real skew-symmetric\n3 3\n1\n2\n3", r(&[0., -1., -2., 1., 0., -3., 2., 3., 0.])),
        ("matrix array complex hermitian\n2 2\n1 0\n2 3\n4 0", hermitian),
        ("matrix array real general\n0 3", vec![]),
        ("vector array double general\n2\n5\n6", r(&[5., 6.])),
        ("vector coordinate real general\n3 1\n2 6", r(&[0., 6., 0.])),
    ] {
        let a = parse(format!("%%MatrixMarket {text}")).expect(text).a;
        assert_eq!(a.is_complex(), text.contains("complex"));
        assert_eq!(a.pattern().is_some(), text.contains("coordinate"));
        assert_eq!(complex(a), expected, "{text}");
    }
}

#[test]
fn faults_name_their_line() {
    for (body, line, words) in [
        ("% nothing\n", 2, "ends before"),
        ("2 2 3\n1 1 1\n\n2 2 1\n", 5, "ends after 2 of the 3 entries that line 2"),
        ("2 2 1\n1 1 1\n% more\n\n2 2 1\n2 1 1\n", 6, "one entry more than the 1"),
        ("2 2 1000000000000\n1 1 1\n", 2, "1000000000000 entries are past the limit"),
        ("1000000000000 1000000000000 1\n1 1 1\n", 2, "rows are past the limit"),
        ("4000000000 4000000000 1\n1 1 1\n", 2, "empty rows"),
        ("4000000000 4000000000 4000000000\n1 1 1\n", 3, "ends after 1 of"),
        ("2 2\n", 2, "rows columns entries"),
        ("2 -2 1\n", 2, "\"-2\" is not a whole number"),
        ("2 2 1\n0 1 1\n", 3, "counts from 1"),
        ("2 2 1\n1 3 1\n", 3, "column 3 is out of the range 1 to 2"),
        ("2 2 1\n18446744073709551617 1 1\n", 3, "out of the range"),
        ("2 2 1\n1.5 1 1\n", 3, "the row \"1.5\""),
        ("2 2 2\n1 1\n2 2 1\n", 3, "too few numbers"),
        ("2 2 1\n1 1 1 2\n", 3, "a line holds \"row column value\""),
        ("2 2 1\n1 1 1,5\n", 3, "decimal point"),
        ("2 2 1\n1 1 1-2\n", 3, "not a number"),
        ("2 2 1\n1 1 1e\n", 3, "not a number"),
        ("2 2 1\n1 1 \u{2212}1\n", 3, "u{2212}"),
    ] {
        assert_fault(parse(format!("{BANNER}{body}")), line, words);
    }
    let with = |text: &str| parse(format!("%%MatrixMarket matrix {text}"));
    assert_fault(with("coordinate rael general\n"), 1, "field is \"rael\"");
    assert_fault(with("coordinate real\n"), 1, "symmetry is missing");
    assert_fault(with("array real general\n1000000 1000000\n1\n"), 2, "past the limit");
    assert_fault(with("array real symmetric\n2 3\n"), 2, "cannot have a symmetry");
    assert_fault(with("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n"), None, "(2, 1) and (1, 2)");
    let packed = gzip(sample_text("real.mtx").as_bytes());
    assert_fault(parse(&packed[..packed.len() - 9]), None, "cut short");
    assert_fault(parse(format!("{BANNER}1 1 1\n{}", " ".repeat(17 << 20))), None, "a line is longer");
}

/// Large enough for several pieces and threads, in random order and with repeats.
#[test]
fn a_large_file_matches_a_plain_sum() {
    let (size, count, mut random) = (3000, 150_000, Random(1));
    let (mut body, mut expected) = (String::new(), BTreeMap::new());
    for entry in 0..count {
        let row = random.below(size);
        let (column, value) = (random.below(row + 1), random.below(1 << 40) as f64 / 7e11);
        writeln!(body, "{} {} {value}{}", row + 1, column + 1, if entry % 1000 == 0 { "\n" } else { "" })
            .unwrap();
        *expected.entry((row, column)).or_insert(0.0) += value;
        if row != column {
            *expected.entry((column, row)).or_insert(0.0) += value;
        }
    }
    let text = |claim| format!("{}{size} {size} {claim}\n{body}", BANNER.replace("general", "symmetric"));
    let a = parse(text(count)).unwrap().a.into_bsr::<f64>().unwrap();
    assert!(a.entries().eq(expected.into_iter().map(|((row, column), value)| (row, column, value))));
    let last_line = text(count).lines().count();
    assert_fault(parse(text(count - 1)), last_line, "one entry more");
    assert_fault(parse(text(count + 1)), last_line, "ends after");
    assert_fault(parse(text(count + 1) + "1 1 x\n"), last_line + 1, "\"x\"");
}

#[test]
fn a_missing_file_or_a_folder_is_named() {
    for path in [sample("absent.mtx"), sample("")] {
        let error = read_matrix(&path).unwrap_err();
        assert!(matches!(&error, bsrsolve::Error::Io { path: named, .. } if *named == path), "{error}");
    }
}
