//! Safe code cannot have the solver write where it must not.

use bsrsolve::internal::{Array, ArrayMut, Coefficients, Engine, Operand, Operation, Session};
use bsrsolve::{Options, Scalar, gallery};

#[test]
fn a_result_that_is_read_only_or_overlaps_itself_is_refused() {
    let a = gallery::poisson(&[4]).unwrap();
    let values = Array::of(a.values(), (1, 1));
    let a = Coefficients { pattern: a.pattern(), block_size: 1, values, indirection: None };
    let mut session = Session::new(a, f64::TYPE, None, &Options::default()).unwrap();
    let mut multiply = |values: ArrayMut| {
        let x = Operand::Dense { values: Array::of(&[1.0; 8], (4, 2)), columns: 2 };
        session
            .apply(Operation::Multiply, x, Operand::Dense { values, columns: 2 })
            .map_err(|error| error.to_string())
    };
    let mut y = [7.0; 8];
    assert_eq!(multiply(Array::of(&y, (4, 2)).into()).unwrap_err(), "Y: is read-only");
    assert_eq!(multiply(ArrayMut::of(&mut y, (8, 1))).unwrap_err(), "Y: has entries that share memory");
    assert_eq!(y, [7.0; 8]);
    multiply(ArrayMut::of(&mut y, (4, 2))).unwrap();
    assert_eq!(y, [1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0]);
}
