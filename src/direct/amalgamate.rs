//! From an elimination tree to panels: children merge into their parents where the zeros that this stores
//! cost less than an update of their own, and wide supernodes are cut.

use std::ops::Range;

use bsrsolve_simd::panels::{Panel, WIDEST};

use super::graph::Graph;
use super::tree::{ROOT, Tree, inverse};
use crate::sparse::check_size;
use crate::{Pattern, Result, memory};

/// The usual width of a full panel. A node of up to [`WIDEST`] columns is not cut, so that it pivots as a whole.
const PANEL: usize = 64;

// In floating-point operations of a large product.
const STORED_ENTRY: f64 = 300.0;
const SCATTERED_ENTRY: f64 = 4.0;
const SCATTERED_ROW: f64 = 400.0;
const PANEL_OVERHEAD: f64 = 15_000.0;
/// The inverse of a block of width w costs a third of this, times w³.
const INVERSION: f64 = 40.0;

/// The nodes in their final order, in supernodes.
pub(super) struct Amalgamation {
    pub order: Vec<u32>,
    /// Each one's places in the order, and the scalar rows below it.
    supernodes: Vec<(Range<usize>, usize)>,
    /// The first step of the node at each place, and at the end their number.
    first_steps: Vec<usize>,
    is_for_gpu: bool,
}

/// Whether a child of this width and height should join its parent.
fn pays(child: (usize, usize), parent: (usize, usize)) -> bool {
    let added_rows = parent.0 + parent.1 - child.1;
    if added_rows == 0 {
        return true;
    }
    let [width, height, parent_width, rows] =
        [child.0, child.1, parent.0, added_rows].map(|size| size as f64);
    let zeros = width * rows * (2.0 * height + rows + STORED_ENTRY);
    // An explicit inverse makes a panel dearer than its parts, up to the width at which it is cut.
    let narrower = width.min(parent_width).min(PANEL as f64 / 2.0);
    let wider = width.max(parent_width).min(PANEL as f64);
    let inversion = narrower * wider * (2.0 * height + INVERSION * (narrower + wider) + STORED_ENTRY);
    // A wide child that stays by itself leaves a narrow parent to grow, as along a band.
    let share = (parent_width / width).min(1.0).sqrt();
    zeros + inversion <= height * (SCATTERED_ENTRY * height + SCATTERED_ROW) + share * PANEL_OVERHEAD
}

/// Whether a GPU should store more zeros than would pay on the CPU, to have one panel where it had two in a row.
fn saves_level(child: (usize, usize), parent: (usize, usize)) -> bool {
    let added_rows = parent.0 + parent.1 - child.1;
    child.0 + parent.0 <= PANEL && 4 * added_rows <= child.0 + child.1
}

impl Amalgamation {
    pub fn new(graph: &Graph, Tree { order, parents, heights, .. }: &Tree, is_for_gpu: bool) -> Result<Self> {
        let n = order.len();
        let mut widths = Vec::from_iter(order.iter().map(|&node| graph.weight(node as usize)));
        let (mut youngest, mut siblings) = (vec![ROOT; n], vec![ROOT; n]);
        let (mut leaders, mut children) = (Vec::from_iter(0..n as u32), Vec::new());
        // The columns on the longest path below each supernode.
        let mut waits = vec![0; if is_for_gpu { n } else { 0 }];
        for k in 0..n {
            children.clear();
            let sibling = |child: u32| Some(child as usize).filter(|_| child != ROOT);
            children.extend(std::iter::successors(sibling(youngest[k]), |&child| sibling(siblings[child])));
            children.sort_by_key(|&child| std::cmp::Reverse(heights[child]));
            let depth = |child: usize, widths: &[usize], waits: &[usize]| waits[child] + widths[child];
            let deepest = children
                .iter()
                .copied()
                .filter(|_| is_for_gpu)
                .max_by_key(|&child| depth(child, &widths, &waits));
            let others = children.iter().filter(|&&child| deepest.is_some_and(|deepest| deepest != child));
            let second = others.map(|&child| depth(child, &widths, &waits)).max().unwrap_or(0);
            for &child in &children {
                // A child that joins its parent has to wait for its siblings, beside which a GPU could factor it.
                let is_held_up = deepest.is_some_and(|deepest| {
                    (child != deepest || second > waits[child]) && widths[k] + widths[child] > PANEL / 2
                });
                let (own, parent) = ((widths[child], heights[child]), (widths[k], heights[k]));
                let joins =
                    !is_held_up && pays(own, parent) || deepest == Some(child) && saves_level(own, parent);
                if joins {
                    (widths[k], leaders[child]) = (widths[k] + widths[child], k as u32);
                }
                if is_for_gpu {
                    waits[k] = waits[k].max(if joins { waits[child] } else { depth(child, &widths, &waits) });
                }
            }
            if parents[k] != ROOT {
                siblings[k] = std::mem::replace(&mut youngest[parents[k] as usize], k as u32);
            }
        }
        (0..n).rev().for_each(|k| leaders[k] = leaders[leaders[k] as usize]);
        let members = Pattern::one_a_row(n, leaders)?.transposed()?.0;
        let supernodes = Vec::from_iter(
            (0..n).map(|k| (members.span(k), heights[k])).filter(|(span, _)| !span.is_empty()),
        );

        // Columns that the same subtrees touch should be neighbours, so that their updates fill whole registers.
        let (places, mut sorted) =
            (inverse(order), Vec::from_iter(members.indices().iter().map(|&k| order[k as usize])));
        for (span, _) in supernodes.iter().filter(|(span, _)| span.len() > 8) {
            sorted[span.clone()].sort_by_cached_key(|&node| {
                graph.edges.row(node as usize).iter().map(|&other| places[other as usize]).min()
            });
        }
        let mut first_steps = vec![0; n + 1];
        (0..n).for_each(|place| {
            first_steps[place + 1] = first_steps[place] + graph.weight(sorted[place] as usize)
        });
        Ok(Self { order: sorted, supernodes, first_steps, is_for_gpu })
    }

    /// Calls `each` with the steps of every panel of the supernode at these places, with this many rows below.
    fn cut(&self, places: &Range<usize>, height: usize, mut each: impl FnMut(Range<usize>)) {
        let bounds = &self.first_steps[places.start..=places.end];
        let (mut start, end) = (bounds[0], bounds[places.len()]);
        // In a small supernode the inverses would outweigh the updates.
        let full = ((end - start + height) / 128 * 16 + 16).clamp(PANEL / 2, PANEL);
        // On a GPU each panel costs launches, and one past the usual width does not fit in registers.
        let (full, last) = if self.is_for_gpu { (PANEL, PANEL) } else { (full, full + full / 4) };
        while start < end {
            // The last two share what is left, so that neither is a sliver.
            let left = end - start;
            let wanted = start + if left > last { full.min(left.next_multiple_of(16) / 2) } else { left };
            let next = bounds.partition_point(|&bound| bound <= wanted);
            let stop = match bounds[next - 1] {
                bound if bound > start => bound,
                _ if bounds[next] - start <= WIDEST => bounds[next],
                _ => wanted,
            };
            each(start..stop);
            start = stop;
        }
    }

    /// Calls `each` with the width and the height of every panel.
    pub fn visit(&self, mut each: impl FnMut(usize, usize)) {
        for (places, height) in &self.supernodes {
            self.cut(places, *height, |steps| {
                each(steps.len(), self.first_steps[places.end] - steps.end + height)
            });
        }
    }

    /// The panels, and the steps of their rows.
    pub fn panels(&self, graph: &Graph) -> Result<(Vec<Panel>, Vec<u32>)> {
        let (n, places, first_steps) = (self.order.len(), inverse(&self.order), &self.first_steps);
        let width = |places: &Range<usize>| first_steps[places.end] - first_steps[places.start];
        let most = self.supernodes.iter().map(|(places, height)| width(places) + height).sum();
        check_size(first_steps[n], 0, most)?;
        let (mut panels, mut rows) = (Vec::new(), memory::reserved(most, "the symbolic factors")?);
        // The places below each supernode whose parent is yet to come, one list after the other.
        let (mut stack, mut lists, mut seen_by) = (Vec::<u32>::new(), Vec::<usize>::new(), vec![ROOT; n]);
        let mut below = Vec::new();
        for ((own, height), number) in self.supernodes.iter().zip(0..) {
            let mut inherited = stack.len();
            while let Some(start) = lists.pop_if(|&mut start| (stack[start] as usize) < own.end) {
                inherited = start;
            }
            let neighbours = self.order[own.clone()].iter().flat_map(|&node| graph.edges.row(node as usize));
            below.clear();
            for place in stack.drain(inherited..).chain(neighbours.map(|&other| places[other as usize])) {
                if place as usize >= own.end
                    && std::mem::replace(&mut seen_by[place as usize], number) != number
                {
                    below.push(place);
                }
            }
            below.sort_unstable();
            lists.extend(Some(stack.len()).filter(|_| !below.is_empty()));
            stack.extend(&below);

            let (end, mut listed) = (first_steps[own.end], None);
            self.cut(own, *height, |steps| {
                let first_listed = *listed.get_or_insert(steps.end);
                let [first, width, height, rows] = [
                    steps.start,
                    steps.len(),
                    end - steps.end + height,
                    rows.len() + steps.end - first_listed,
                ]
                .map(|number| number as u32);
                panels.push(Panel { first, width, height, rows, lower: 0, upper: 0 });
            });
            rows.extend(listed.unwrap_or(end) as u32..end as u32);
            let listed = rows.len();
            rows.extend(below.iter().flat_map(|&place| {
                first_steps[place as usize] as u32..first_steps[place as usize + 1] as u32
            }));
            assert_eq!(rows.len() - listed, *height, "the kernels rely on the counts");
        }
        Ok((panels, rows))
    }
}
