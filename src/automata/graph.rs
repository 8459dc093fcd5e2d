//! Searches of directed graphs whose nodes are `0..count`. None of them recurses.

use bitvec::prelude::*;

const UNSEEN: u32 = u32::MAX;

/// The nodes on a path from one of `roots`.
pub fn reachable<I: IntoIterator<Item = u32>>(
    count: usize,
    roots: impl IntoIterator<Item = u32>,
    successors: impl Fn(u32) -> I,
) -> BitVec {
    let mut seen = bitvec![0; count];
    let mut pending: Vec<u32> =
        roots.into_iter().filter(|&root| !seen.replace(root as usize, true)).collect();
    while let Some(node) = pending.pop() {
        let next = successors(node).into_iter();
        pending.extend(next.filter(|&next| !seen.replace(next as usize, true)));
    }
    seen
}

/// The nodes reachable from `roots`, each before its successors unless the edge closes a cycle.
pub fn reverse_postorder<I: Iterator<Item = u32>>(
    count: usize,
    roots: impl IntoIterator<Item = u32>,
    successors: impl Fn(u32) -> I,
) -> Vec<u32> {
    let mut seen = vec![false; count];
    let mut first_visit = |node: u32| !std::mem::replace(&mut seen[node as usize], true);
    let mut order = Vec::with_capacity(count);
    let mut path = Vec::new();
    for root in roots {
        if first_visit(root) {
            path.push((root, successors(root)));
        }
        while let Some((node, rest)) = path.last_mut() {
            match rest.find(|&next| first_visit(next)) {
                Some(next) => path.push((next, successors(next))),
                None => {
                    order.push(*node);
                    path.pop();
                }
            }
        }
    }
    order.reverse();
    order
}

/// Numbers the strongly connected components so that no edge leads to a lower number (Tarjan).
pub fn components<I: Iterator<Item = u32>>(
    count: usize,
    successors: impl Fn(u32) -> I,
) -> Vec<u32> {
    let mut component = vec![UNSEEN; count];
    // For a node on the stack, the lowest place on the stack that it is known to reach.
    let mut low = vec![UNSEEN; count];
    let (mut stack, mut path) = (Vec::new(), Vec::new());
    let mut number = count as u32;
    for root in 0..count as u32 {
        let mut entering = (low[root as usize] == UNSEEN).then_some(root);
        loop {
            if let Some(node) = entering.take() {
                low[node as usize] = stack.len() as u32;
                path.push((node as usize, stack.len(), successors(node).peekable()));
                stack.push(node);
            }
            let Some((node, place, rest)) = path.last_mut() else { break };
            match rest.peek() {
                Some(&next) if low[next as usize] == UNSEEN => entering = Some(next),
                Some(&next) => {
                    if component[next as usize] == UNSEEN {
                        low[*node] = low[*node].min(low[next as usize]);
                    }
                    rest.next();
                }
                None => {
                    if low[*node] as usize == *place {
                        number -= 1;
                        stack.drain(*place..).for_each(|node| component[node as usize] = number);
                    }
                    path.pop();
                }
            }
        }
    }
    component
}
