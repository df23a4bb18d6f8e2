//! The neighbour search, against a look at every pair and image.

use bsrsolve::Pattern;
use bsrsolve::internal::pattern_from_positions;

use crate::support::{Random, pattern_where};

/// To the nearest image within six cells.
fn distance(offset: &[f64], cell: &[f64]) -> f64 {
    let Some((vector, rest)) = cell.split_at_checked(offset.len()) else {
        return offset.iter().fold(0.0, |norm, x| x.hypot(norm));
    };
    let shifted = |by: i32| Vec::from_iter(offset.iter().zip(vector).map(|(x, v)| x + f64::from(by) * v));
    (-6..=6).map(|by| distance(&shifted(by), rest)).fold(f64::INFINITY, f64::min)
}

fn reference(positions: &[f64], dimensions: usize, sources: &[usize], radius: f64, cell: &[f64]) -> Pattern {
    let points = Vec::from_iter(positions.chunks(dimensions));
    pattern_where(points.len(), sources.len(), |atom, column| {
        let offset = Vec::from_iter(points[atom].iter().zip(points[sources[column]]).map(|(x, y)| x - y));
        distance(&offset, cell) <= radius
    })
}

#[test]
fn crystals_slabs_wires_and_clusters_in_any_dimension() {
    let mut random = Random(1);
    for dimensions in 1..=5 {
        for periodic in 0..=dimensions.min(3) {
            let mut cell = random.values::<f64>(periodic * dimensions);
            cell.iter_mut().for_each(|x| *x *= 0.3);
            (0..periodic).for_each(|axis| cell[axis * dimensions + axis] += 1.0);
            let positions = random.values::<f64>(20 * dimensions);
            for radius in [0.0, 0.2, 0.5, 1.1, 1e9, f64::INFINITY] {
                let found =
                    pattern_from_positions(&positions, dimensions, &[7, 0, 7], radius, &cell).unwrap();
                assert_eq!(
                    found,
                    reference(&positions, dimensions, &[7, 0, 7], radius, &cell),
                    "{radius} in {cell:?}"
                );
            }
        }
    }
}

#[test]
fn any_scale_of_lengths() {
    let lengths = [0.0, -0.0, 1e-300, -3e-300, 1.0, 1.5, -1e18, 1e18, 1e200, f64::MAX, f64::MIN];
    let positions = Vec::from_iter(lengths.iter().flat_map(|&x| lengths.map(|y| [x, y])).flatten());
    let sources = Vec::from_iter(0..positions.len() / 2);
    for radius in [0.0, 2e-300, 0.7, 3e18, 1e300] {
        let found = pattern_from_positions(&positions, 2, &sources, radius, &[]).unwrap();
        assert_eq!(found, reference(&positions, 2, &sources, radius, &[]), "{radius}");
        // An answer or an error, but never a panic or a source outside its own view.
        for edge in lengths {
            if let Ok(found) = pattern_from_positions(&positions, 2, &[60], radius, &[edge, 0.0, 0.0, 1.0]) {
                assert!(found.positions().any(|position| position == (60, 0)));
            }
        }
    }
}

#[test]
fn far_flung_pairs_find_each_other_alone() {
    let positions = Vec::from_iter(
        (0..50_000).flat_map(|pair| [1.01f64.powi(pair) * 1e3, 0.0, 1.01f64.powi(pair) * 1e3, 0.5]),
    );
    let found = pattern_from_positions(&positions, 2, &Vec::from_iter(0..100_000), 1.0, &[]).unwrap();
    assert!(found.blocks() == 200_000 && found.positions().all(|(atom, source)| atom / 2 == source / 2));
}

#[test]
fn a_long_thin_cell_needs_few_images() {
    let cell = [1.0, 0.0, 0.0, 1e12];
    let found = pattern_from_positions(&[0.0, 0.0, 0.5, 9.5e11, 0.5, 5e11], 2, &[0], 1e11, &cell).unwrap();
    assert_eq!(found, pattern_where(3, 1, |atom, _| atom < 2));
}

#[test]
fn bad_geometry_is_named() {
    let fault = |dimensions, source, radius, cell: &[f64]| {
        pattern_from_positions(&[0.0; 4], dimensions, &[source], radius, cell).unwrap_err().to_string()
    };
    assert!(fault(0, 0, 1.0, &[]).starts_with("positions"));
    assert!(fault(3, 0, 1.0, &[]).starts_with("positions"));
    assert!(fault(2, 2, 1.0, &[]).starts_with("sources"));
    assert!(fault(2, 0, f64::NAN, &[]).starts_with("radius"));
    assert!(fault(2, 0, 1.0, &[1.0, f64::NAN]).starts_with("cell: entry [0, 1]"));
    assert!(fault(2, 0, 1.0, &[0.1, 0.3, 0.3, 0.9]).contains("not linearly independent"));
    assert!(fault(2, 0, 1.0, &[1.0, 0.0, 1.0, 1e-9]).contains("too skewed"));
}
