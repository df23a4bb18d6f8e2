//! A separator, and its improvement by moving single nodes, uphill too (Fiduccia and Mattheyses, in Ashcraft
//! and Liu's form for vertex separators).

use std::collections::BinaryHeap;

use super::part::{Part, SEPARATOR};

/// Moves without improvement after which a pass gives up, at the least and at the most.
const FRUITLESS_MOVES: [usize; 2] = [8, 300];
const MOST_PASSES: usize = 8;

pub(super) struct Cut<'a> {
    part: &'a Part,
    labels: Vec<u8>,
    weights: [usize; 3],
    separator: Vec<u32>,
}

impl<'a> Cut<'a> {
    pub fn new(part: &'a Part, labels: Vec<u8>) -> Self {
        let mut weights = [0; 3];
        labels
            .iter()
            .zip(&part.weights)
            .for_each(|(&label, &weight)| weights[label as usize] += weight as usize);
        let separator = (0..part.len() as u32).filter(|&node| labels[node as usize] == SEPARATOR).collect();
        Self { part, labels, weights, separator }
    }

    /// With the first of these nodes on one side, up to nearly half the weight.
    pub fn around(part: &'a Part, nodes: &[u32]) -> Self {
        let (mut labels, mut sides) = (vec![1; part.len()], [0, part.weight()]);
        for &node in nodes {
            let weight = |node: u32| part.weights[node as usize] as usize;
            if sides[0] >= sides[1] {
                break;
            }
            sides[1] -= if std::mem::take(&mut labels[node as usize]) == 1 { weight(node) } else { 0 };
            sides[0] += weight(node);
            for &other in part.around(node as usize) {
                if labels[other as usize] == 1 {
                    (labels[other as usize], sides[1]) = (SEPARATOR, sides[1] - weight(other));
                }
            }
        }
        Self::new(part, labels)
    }

    pub fn into_labels(self) -> Vec<u8> {
        self.labels
    }

    pub fn separator_weight(&self) -> usize {
        self.weights[SEPARATOR as usize]
    }

    /// Small for a small separator between large sides.
    pub fn cost(&self) -> f64 {
        let [left, right, separator] = self.weights.map(|weight| weight as f64);
        if left * right == 0.0 {
            1e9 + separator
        } else {
            separator * (left + right + separator) / (left * right)
        }
    }

    /// Pushes the separator towards each side in turn, while that helps.
    pub fn improved(mut self) -> Self {
        let (mut side, mut failures) = (u8::from(self.weights[1] < self.weights[0]), 0);
        let mut moves =
            Moves { gains: vec![0; self.part.len()], offers: BinaryHeap::new(), undo: Vec::new() };
        for _ in 0..MOST_PASSES {
            failures = if self.grow(side, &mut moves) { 0 } else { failures + 1 };
            if failures == 2 {
                break;
            }
            side = 1 - side;
        }
        self
    }

    fn relabel(&mut self, node: u32, label: u8) {
        let weight = self.part.weights[node as usize] as usize;
        self.weights[std::mem::replace(&mut self.labels[node as usize], label) as usize] -= weight;
        self.weights[label as usize] += weight;
    }

    /// Moves nodes of the separator to `side`, cheapest first; their neighbours on the other side take
    /// their place. Keeps the best cut that it passes.
    fn grow(&mut self, side: u8, moves: &mut Moves) -> bool {
        let (part, other_side) = (self.part, 1 - side);
        let weight = |node: u32| part.weights[node as usize] as i32;
        moves.offers.clear();
        for &node in &self.separator {
            let lost = part
                .around(node as usize)
                .iter()
                .map(|&other| weight(other) * i32::from(self.labels[other as usize] == other_side));
            moves.offer(node, weight(node) - lost.sum::<i32>());
        }
        let (start, limit) =
            (self.cost(), self.separator.len().clamp(FRUITLESS_MOVES[0], FRUITLESS_MOVES[1]));
        let (mut best, mut fruitless) = (start, 0);
        while let Some(node) = moves.offers.pop().filter(|_| fruitless < limit).map(|offer| offer as u32) {
            if self.labels[node as usize] != SEPARATOR {
                continue;
            }
            self.relabel(node, side);
            moves.undo.push((node, SEPARATOR));
            for &pulled in part.around(node as usize) {
                if self.labels[pulled as usize] != other_side {
                    continue;
                }
                let mut gain = weight(pulled);
                for &near in part.around(pulled as usize) {
                    match self.labels[near as usize] {
                        SEPARATOR => moves.offer(near, moves.gains[near as usize] + weight(pulled)),
                        label => gain -= weight(near) * i32::from(label == other_side),
                    }
                }
                self.relabel(pulled, SEPARATOR);
                moves.offer(pulled, gain);
                moves.undo.push((pulled, other_side));
                self.separator.push(pulled);
            }
            fruitless += 1;
            if self.cost() < best {
                (best, fruitless) = (self.cost(), 0);
                moves.undo.clear();
            }
        }
        moves.undo.drain(..).rev().for_each(|(node, label)| self.relabel(node, label));
        self.separator.retain(|&node| self.labels[node as usize] == SEPARATOR);
        best < start
    }
}

struct Moves {
    /// By how much the separator shrinks if each of its nodes moves. Gains only grow during a pass.
    gains: Vec<i32>,
    /// A gain, and its node in the low half.
    offers: BinaryHeap<i64>,
    undo: Vec<(u32, u8)>,
}

impl Moves {
    fn offer(&mut self, node: u32, gain: i32) {
        self.gains[node as usize] = gain;
        self.offers.push(i64::from(gain) << 32 | i64::from(node));
    }
}
