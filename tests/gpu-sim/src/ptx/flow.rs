//! Passes over decoded code: where diverged lanes meet again, and which registers can share a row.

use super::{Instruction, Kernel, Op, Reg, SPECIAL_REGISTERS};

/// Gives each instruction its depth in the post-dominator tree. A warp that always runs its deepest
/// lanes first reconverges at the immediate post-dominator of every branch.
pub fn rank(code: &mut [Instruction]) {
    let exit = code.len();
    let successors = |pc: usize| match code[pc].op {
        Op::Exit => [exit; 2],
        Op::Branch(target) if code[pc].guard.is_none() => [target; 2],
        Op::Branch(target) => [target, pc + 1],
        _ => [pc + 1; 2],
    };
    let mut predecessors = vec![vec![]; exit + 1];
    (0..exit).for_each(|pc| successors(pc).into_iter().for_each(|next| predecessors[next].push(pc)));

    // Any search from the exit finds a post-dominator before what it post-dominates.
    let (mut order, mut found_at) = (vec![], vec![usize::MAX; exit + 1]);
    let (mut parent, mut stack) = (vec![exit; exit + 1], vec![(exit, exit)]);
    while let Some((pc, from)) = stack.pop() {
        if found_at[pc] == usize::MAX {
            (found_at[pc], parent[pc]) = (order.len(), from);
            order.push(pc);
            stack.extend(predecessors[pc].iter().map(|&before| (before, pc)));
        }
    }
    // Raise each parent to the common ancestor of all successors, until nothing moves.
    let mut moved = true;
    while std::mem::take(&mut moved) {
        for &pc in &order[1..] {
            for mut other in successors(pc).into_iter().filter(|&next| found_at[next] != usize::MAX) {
                while other != parent[pc] {
                    if found_at[other] > found_at[parent[pc]] {
                        other = parent[other];
                    } else {
                        (parent[pc], moved) = (parent[parent[pc]], true);
                    }
                }
            }
        }
    }
    for &pc in &order[1..] {
        code[pc].depth = code.get(parent[pc]).map_or(0, |parent| parent.depth) + 1;
    }
    for pc in 0..exit {
        if let Op::Branch(target) = code[pc].op {
            code[target].is_target = true;
        }
    }
}

/// PTX names each temporary anew. Reusing the rows of those that live within one run of straight
/// code keeps the registers of a warp in the host's cache.
pub fn reuse_registers(kernel: &mut Kernel) {
    #[derive(Clone, Copy)]
    struct Life {
        run: usize,
        last: usize,
        temporary: bool,
    }
    let mut lives: Vec<Option<Life>> = vec![None; kernel.registers];
    let mut run = 0;
    for (pc, instruction) in kernel.code.iter().enumerate() {
        run += usize::from(instruction.is_target);
        let (results, operands) = instruction.regs.split_at(instruction.results.into());
        let reads =
            operands.iter().chain(instruction.guard.as_ref().map(|guard| &guard.0)).map(|reg| (reg, false));
        for (&reg, overwritten) in reads.chain(results.iter().map(|reg| (reg, instruction.guard.is_none()))) {
            let life = lives[reg as usize].get_or_insert(Life { run, last: pc, temporary: overwritten });
            life.last = pc;
            life.temporary &= life.run == run;
        }
    }

    let mut rows: Vec<Option<Reg>> = vec![None; kernel.registers];
    let mut count = SPECIAL_REGISTERS.len() as Reg;
    for reg in 0..count {
        (rows[reg as usize], lives[reg as usize]) = (Some(reg), None);
    }
    let mut free = vec![];
    for (pc, instruction) in kernel.code.iter_mut().enumerate() {
        let mut ended = vec![];
        for reg in instruction.regs.iter_mut().chain(instruction.guard.as_mut().map(|guard| &mut guard.0)) {
            let temporary = lives[*reg as usize].filter(|life| life.temporary);
            *reg = *rows[*reg as usize].get_or_insert_with(|| {
                temporary.and_then(|_| free.pop()).unwrap_or_else(|| {
                    count += 1;
                    count - 1
                })
            });
            if temporary.is_some_and(|life| life.last == pc) && !ended.contains(reg) {
                ended.push(*reg);
            }
        }
        free.append(&mut ended);
    }
    kernel.registers = count as usize;
    kernel.constants =
        kernel.constants.iter().filter_map(|&(reg, value)| Some((rows[reg as usize]?, value))).collect();
}
