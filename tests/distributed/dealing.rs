//! Sources, dealt to ranks.

use bsrsolve::distributed::deal_sources;

use crate::support::Random;

#[test]
fn a_cube_of_sources_falls_into_its_octants() {
    let points: Vec<_> = (0..512).map(|i| i * 77 % 512).map(|i| [i % 8, i / 8 % 8, i / 64]).collect();
    let positions: Vec<_> = points.as_flattened().iter().map(|&coordinate| f64::from(coordinate)).collect();
    let owners = deal_sources(&positions, 3, None, 8).unwrap();
    for (a, b) in (0..512).flat_map(|a| (0..a).map(move |b| (a, b))) {
        assert_eq!(owners[a] == owners[b], points[a].map(|x| x / 4) == points[b].map(|x| x / 4));
    }
}

#[test]
fn costs_are_balanced_for_any_number_of_ranks() {
    let mut random = Random(1);
    for ranks in 1..=13 {
        let positions = random.values::<f64>(3 * 400);
        let costs: Vec<_> = positions.chunks(3).map(|point| 1.0 + 4.0 * point[0].max(0.0)).collect();
        let mut loads = vec![0.0; ranks];
        let owners = deal_sources(&positions, 3, Some(&costs), ranks).unwrap();
        owners.iter().zip(&costs).for_each(|(&rank, cost)| loads[rank] += cost);
        let mean = costs.iter().sum::<f64>() / ranks as f64;
        assert!(loads.iter().all(|load| (load - mean).abs() <= 5.0), "{loads:?}");
    }
}

#[test]
fn bad_input_is_named() {
    let message = |positions, costs, ranks| deal_sources(positions, 2, costs, ranks).unwrap_err().to_string();
    assert!(message(&[0.0, 0.0, f64::NAN, 0.0], None, 2).contains("source 1 is not finite"));
    assert!(message(&[0.0; 3], None, 2).starts_with("positions"));
    assert!(message(&[0.0; 2], Some(&[-1.0]), 2).starts_with("costs"));
    assert!(message(&[0.0; 2], None, 0).starts_with("ranks"));
}
