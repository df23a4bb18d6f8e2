//! Halves a graph by merging each node with the neighbour that it shares most edges with.

use super::part::{Part, UNREACHED};

/// Nodes are visited in a scrambled order inside windows of this many, which keeps memory access local.
const WINDOW: usize = 256;

/// The coarser graph, and each node's number there; `None` if it would be hardly smaller.
pub(super) fn coarsened(part: &Part, seed: usize) -> Option<(Part, Vec<u32>)> {
    let n = part.len();
    let strength = |place: usize| part.strengths.get(place).copied().unwrap_or(1);
    // A node that has swallowed much of the graph would leave no balanced cut.
    let heaviest = (part.weight() / 20).max(1) as u32;
    let mut partners = vec![UNREACHED; n];
    let scrambled = (0..n.next_multiple_of(WINDOW)).map(|index| {
        index / WINDOW * WINDOW + (index * (2 * (seed + index / WINDOW % 16) + 91) + 17) % WINDOW
    });
    for node in scrambled.filter(|&node| node < n) {
        if partners[node] != UNREACHED {
            continue;
        }
        let mut best = (0, node);
        for place in part.starts[node]..part.starts[node + 1] {
            let other = part.neighbours[place] as usize;
            // Ties go by a hash, since always taking the first would stretch the nodes along one axis.
            let rating = u64::from(strength(place)) << 8
                | u64::from(
                    ((node ^ other) as u32).wrapping_add(node as u32).wrapping_mul(0x9e37_79b1) >> 24,
                );
            if partners[other] == UNREACHED
                && rating > best.0
                && part.weights[node].saturating_add(part.weights[other]) <= heaviest
            {
                best = (rating, other);
            }
        }
        (partners[node], partners[best.1]) = (best.1 as u32, node as u32);
    }
    let (mut numbers, mut count) = (vec![0; n], 0);
    let leaders = || (0..n).filter(|&node| partners[node] as usize >= node);
    for node in leaders() {
        (numbers[node], numbers[partners[node] as usize], count) = (count, count, count + 1);
    }
    if 10 * count as usize > 9 * n {
        return None;
    }
    let mut coarse = Part::with_room(count as usize, part.neighbours.len());
    coarse.strengths.reserve(part.neighbours.len());
    // One past where each coarse node was last listed.
    let mut listed = vec![0; count as usize];
    for node in leaders() {
        let (first, pair) = (coarse.neighbours.len(), [node, partners[node] as usize]);
        let members = &pair[..1 + usize::from(pair[1] != node)];
        for &member in members {
            for place in part.starts[member]..part.starts[member + 1] {
                let other = numbers[part.neighbours[place] as usize];
                match listed[other as usize] {
                    end if end > first => coarse.strengths[end - 1] += strength(place),
                    _ if other == numbers[node] => {}
                    _ => {
                        coarse.neighbours.push(other);
                        coarse.strengths.push(strength(place));
                        listed[other as usize] = coarse.neighbours.len();
                    }
                }
            }
        }
        coarse.starts.push(coarse.neighbours.len());
        coarse.weights.push(members.iter().map(|&member| part.weights[member]).sum());
    }
    Some((coarse, numbers))
}
