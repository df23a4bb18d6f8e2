//! Plain text: tables of numbers, and triplets.

use bsrsolve::Complex64;
use bsrsolve::io::Matrix;

use crate::support::*;

fn table(text: &str) -> Matrix {
    let matrix = parse(text).expect(text).a;
    assert!(matrix.pattern().is_none(), "taken for triplets: {text}");
    matrix
}

fn triplets(text: &str) -> Matrix {
    let matrix = parse(text).expect(text).a;
    assert!(matrix.pattern().is_some(), "taken for a table: {text}");
    matrix
}

#[test]
fn a_table_reads_the_same_in_every_dialect() {
    let mut random = Random(5);
    for round in 0..400 {
        let (rows, width) = (2 + random.below(5), 1 + random.below(6));
        let mut values = Vec::from_iter((0..rows * width).map(|_| random.below(4001) as f64 / 16.0 - 125.0));
        values[0] = -0.0625;
        let (separator, comma) =
            [(" ", 0), ("\t", 0), (",", 0), (", ", 0), (";", 0), (";", 1), ("\t", 1), ("  ", 1)][round % 8];
        let (quote, end) = (["", "", "\""][random.below(3)], ["\n", "\r\n", "\n\n"][random.below(3)]);
        let line = |cells: Vec<String>| {
            Vec::from_iter(cells.iter().map(|cell| format!("{quote}{cell}{quote}"))).join(separator) + end
        };
        let mut text = ["", "# a remark, 1 2\n", "% MATLAB's\n"][random.below(3)].to_owned();
        if random.below(2) == 0 {
            text += &line((0..width).map(|column| format!("b{column}")).collect());
        }
        let style = random.below(3);
        for row in values.chunks(width) {
            let written = |x: &f64| [format!("{x}"), format!("{x:.4}"), format!("{x:.9E}")][style].clone();
            text += &line(row.iter().map(|x| written(x).replace('.', [".", ","][comma])).collect());
        }
        let matrix = table(&text);
        assert_eq!((matrix.shape(), matrix.is_vector()), ((rows, width), width == 1), "{text}");
        assert_eq!(real(matrix), values, "{text}");
    }
}

#[test]
fn headers_and_labels_are_not_data() {
    for text in [
        "Loads\n\nfirst,second\nkN,kN\n1.5,2\n3,4\n,\n",
        ",0,1\n0,1.5,2.0\n1,3.0,4.0\n",
        "\t0\t1\n0\t1.5\t2.0\n1\t3.0\t4.0\n",
        "\"\",\"V1\",\"V2\"\n\"1\",1.5,2\n\"2\",3,4\n",
        "\"V1\" \"V2\"\n\"1\" 1.5 2\n\"2\" 3 4\n",
        "     a  b\n0  1.5  2\n1  3.0  4\n",
        "case 1;case 2;\n1,5;2;\n3;4;\n",
        "a,b\n\"1,5\",2\n3,4\n",
        "a,note,b\n1.5,checked,2\n3,to do,4\n",
        "1.5D0 2. # first\n3 4\n",
    ] {
        let matrix = table(text);
        assert_eq!((matrix.shape(), real(matrix)), ((2, 2), vec![1.5, 2.0, 3.0, 4.0]), "{text}");
    }
    assert!(table("1 2 3 4 5\n").is_vector());
}

#[test]
fn complex_numbers_in_every_notation() {
    let expected = [Complex64::new(1.5, -0.002), Complex64::new(0.0, 4.0), Complex64::new(-3.0, 0.0)];
    for text in [
        " (1.500e+00-2.000e-03j)\n (0.000e+00+4.000e+00j)\n (-3.000e+00+0.000e+00j)\n",
        "(1.5+-2e-3j)\n4j\n-3\n",
        "1.5-0.002i,0+4i,-3+0i\n",
        "1.5 - 0.002im, 0.0 + 4.0im, -3.0 + 0.0im\n",
        "  (1.50000000,-2.000000000E-03)  (0.00000000,4.00000000) (-3.0,0.0)\n",
        "( 1.5D0 , -2D-3 )\n(0,4)\n(-3,0)\n",
        "(1,5;-0,002)\n(0,0;4,0)\n(-3,0;0,0)\n",
        "1,5-0,002i;4i;-3\n",
        "re,im\n1.5,-0.002\n0,4\n-3,0\n",
        "# Imag Real\n-0.002 1.5\n4 0\n0 -3\n",
    ] {
        let matrix = table(text);
        assert!(matrix.is_vector(), "{text}");
        assert_eq!(complex(matrix), expected, "{text}");
    }
}

#[test]
fn a_comma_with_two_meanings_is_refused_until_the_file_says_which() {
    assert_fault(parse("1,5\n2,25\n"), 1, "\"sep=,\"");
    assert_fault(parse("1,234.5\n2,500.25\n"), 1, "\"sep=,\"");
    assert_fault(parse("1,234\n567\n"), 1, "thousands");
    assert_fault(parse("2\t1,234\n3\t4\n"), 1, "thousands");
    for text in ["sep=;\n1,5\n2,25\n", "load\n1,5\n2,25\n", "1,50e0\n2,25e0\n"] {
        assert_eq!(real(table(text)), [1.5, 2.25], "{text}");
    }
    for text in ["sep=,\n1,5\n2,25\n", "a,b\n1,5\n2,25\n", "1, 5\n2, 25\n"] {
        assert_eq!(real(table(text)), [1.0, 5.0, 2.0, 25.0], "{text}");
    }
    assert_eq!(real(table("1,5\n2\n")), [1.5, 2.0]);
    assert_eq!(real(table("1,5\n2,05\n")), [1.5, 2.05]);
}

#[test]
fn faults_of_a_table_name_their_line() {
    for (text, line, words) in [
        ("1 2\n\n3\n", 3, "have 2 columns, but this one has 1"),
        ("1.0,2,3\n4,,6\n", 2, "empty"),
        (",2.0,3\n4,5,6\n", 1, "empty"),
        ("1.O\n2\n3\n", 1, "\"1.O\" is not a number"),
        ("\"\"\n2\n3\n", 1, "empty"),
        ("a,b\n1.0,x\n2,3\n", 2, "\"x\" is not a number"),
        ("NA\n2\n3\n", 1, "\"NA\" is not a number"),
        ("1\n#N/A\n3\n", 2, "\"#N/A\" is not a number"),
        ("x,2.0\n3,4\n", 1, "\"x\" is not a number"),
        ("about 2.5\n3\n", 1, "\"about\" is not a number"),
        ("a,b,c\n1.0,2,\n3,4,\n", 2, "names 3 columns"),
        ("1,5;2\n3.5;4\n", 2, "mixes points and commas"),
        ("1.5;2\n(3.5);4\n", 2, "not a number"),
        ("0,1\n0.5,1.5\n2.5,3.5\n", 1, "pandas"),
        ("i j value\n1 1 2\n1.5 2 3\n", 3, "index 1.5"),
        ("# base 1\n1 1 2\n0 2 3\n", 3, "from 1 up"),
        ("# base 0\n1 1 2\n5000000000 2 3\n", 3, "past the limit"),
        ("# base 0\n1 1\n", 2, "triplets have the columns"),
        ("i,j,id,value\n1,1,7,2\n", 2, "triplets have the columns"),
        ("2 2 2\n1 1 1.5\n2 2 2.5\n", 1, "%%MatrixMarket matrix"),
    ] {
        assert_fault(parse(text), line, words);
    }
    assert_fault(parse("0 0 1.5\n900000000 0 1.5\n"), None, "empty rows");
}

#[test]
fn triplets_from_either_base_in_any_order() {
    let mut random = Random(8);
    for round in 0..240 {
        let (n, base, style) = (5 + random.below(6), round % 2, round / 2 % 4);
        let mut entries = Vec::from_iter((0..n).map(|i| (i, i, 0.25 + i as f64)));
        entries.extend(
            (0..random.below(20)).map(|_| (random.below(n), random.below(n), random.below(9) as f64 + 0.5)),
        );
        (1..entries.len()).for_each(|last| entries.swap(last, random.below(last + 1)));
        let mut text = ["", "", "", "value;col;row\n"][style].to_owned();
        let mut expected = vec![0.0; n * n];
        for (i, j, value) in entries {
            expected[i * n + j] += value;
            let (i, j) = (i + base, j + base);
            text += &match style {
                0 => format!("{i} {j} {value}\n"),
                1 => format!("{i},{j},{value:e}\n"),
                2 => format!("{:.7e} {:.7e} {value:.7e}\n", i as f64, j as f64),
                _ => format!("{value};{j};{i}\n").replace('.', ","),
            };
        }
        assert_eq!(real(triplets(&text)), expected, "{text}");
    }
    assert_eq!(real(triplets("1 1 2\n1 2 -1\n2 1 -1\n2 2 3\n")), [2.0, -1.0, -1.0, 3.0]);
    for text in ["1 1 1.0 2.0\n1 2 3.0 -4.0\n", "0 0 (1,2)\n0 1 (3,-4)\n", "i,j,im,re\n1,1,2,1\n1,2,-4,3\n"] {
        assert_eq!(complex(triplets(text)), [Complex64::new(1.0, 2.0), Complex64::new(3.0, -4.0)], "{text}");
    }
}

#[test]
fn an_unclear_base_is_refused_until_the_file_says_which() {
    for text in ["2 2 1.5\n3 3 2.5\n", "1 2 1.5\n3 3 2.5\n", "2 2 4\n3 3 5\n2 3 1\n3 2 1\n"] {
        assert_fault(parse(text), 1, "may count from 0 or from 1");
        assert_eq!(triplets(&format!("# base 0\n{text}")).shape(), (4, 4));
        assert_eq!(triplets(&format!("# base 1\n{text}")).shape(), (3, 3));
    }
}

#[test]
fn whole_numbers_in_three_or_four_columns() {
    for text in [
        "4 1 0\n1 4 1\n0 1 4\n",
        "4 1 0 0\n1 4 1 0\n0 1 4 1\n0 0 1 4\n",
        "1 0 0\n0 1 0\n0 0 1\n",
        "1 1 1\n1 1 1\n1 1 1\n1 1 1\n",
        "1 2 3\n4 5 6\n7 8 9\n10 11 12\n",
        "1.0 0.0 0.5\n1.0 1.0 0.25\n1.0 2.0 0.75\n1.0 3.0 0.5\n",
    ] {
        assert_eq!(table(text).shape().0, text.lines().count());
    }
    for text in ["1 1 4\n2 2 5\n3 3 6\n", "2 1 1\n1 2 1\n1 1 2\n", "4 1 0.5\n1 4 1\n0 1 4\n"] {
        assert_fault(parse(text), 1, "a dense table or \"i j value\" triplets");
        assert_eq!(table(&format!("# table\n{text}")).shape(), (3, 3));
        triplets(&format!("# base 0\n{text}"));
    }
}
