//! Sparse equations `x = Mx + b` with no negative entry, solved by elimination.
//!
//! Apart from one `1 - loop` a row, elimination only adds, multiplies and divides positive numbers.
//! So a solution of 1e-60 is as accurate as one of 0.5, and there is no iteration to stop too early.

use super::budget::{Meter, OverBudget};
use crate::automata::graph::components;

pub type Entry = (u32, f64);

/// A square matrix, stored row by row.
#[derive(Clone, Debug)]
pub struct Matrix {
    starts: Vec<usize>,
    entries: Vec<Entry>,
}

impl Matrix {
    pub fn new() -> Self {
        Self { starts: vec![0], entries: Vec::new() }
    }

    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// Adds a row, and returns its length.
    pub fn push_row(&mut self, row: impl IntoIterator<Item = Entry>) -> usize {
        let before = self.entries.len();
        self.entries.extend(row);
        self.starts.push(self.entries.len());
        self.entries.len() - before
    }

    pub fn row(&self, row: usize) -> &[Entry] {
        &self.entries[self.starts[row]..self.starts[row + 1]]
    }

    pub fn columns(&self, row: u32) -> impl Iterator<Item = u32> {
        self.row(row as usize).iter().map(|&(column, _)| column)
    }

    pub fn transposed(&self) -> Self {
        let mut starts = vec![0; self.starts.len()];
        self.entries.iter().for_each(|&(column, _)| starts[column as usize + 1] += 1);
        (1..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let (mut next, mut entries) = (starts.clone(), vec![(0, 0.0); self.entries.len()]);
        for row in 0..self.size() {
            for &(column, weight) in self.row(row) {
                entries[next[column as usize]] = (row as u32, weight);
                next[column as usize] += 1;
            }
        }
        Self { starts, entries }
    }
}

/// A sum of sparse vectors.
pub struct Accumulator {
    sums: Vec<f64>,
    touched: Vec<u32>,
}

impl Accumulator {
    pub fn new(size: usize) -> Self {
        Self { sums: vec![0.0; size], touched: Vec::new() }
    }

    pub fn size(&self) -> usize {
        self.sums.len()
    }

    pub fn add(&mut self, index: u32, weight: f64) {
        let sum = &mut self.sums[index as usize];
        if *sum == 0.0 && weight > 0.0 {
            self.touched.push(index);
        }
        *sum += weight;
    }

    pub fn get(&self, index: u32) -> f64 {
        self.sums[index as usize]
    }

    /// Yields the sum and starts a new one. The caller must run the iterator to its end.
    pub fn drain(&mut self) -> impl Iterator<Item = Entry> {
        self.touched.drain(..).map(|index| (index, std::mem::take(&mut self.sums[index as usize])))
    }
}

/// The equations after elimination, in which each unknown depends on later ones only.
pub struct Triangular {
    /// The unknowns in the order of their elimination.
    pub order: Vec<u32>,
    /// Rows, columns and constants are indexed by the place in that order.
    pub rows: Matrix,
    constants: Vec<f64>,
}

impl Triangular {
    /// Eliminates the unknowns stage by stage. A loop that weighs 1 or more makes them infinite.
    pub fn new(
        matrix: &Matrix,
        constant: impl Fn(usize) -> f64,
        stage: impl Fn(usize) -> u32,
        meter: &mut Meter,
    ) -> Result<Self, OverBudget> {
        meter.work(8 * matrix.entries.len() + 64 * matrix.size())?;
        let order = elimination_order(matrix, stage);
        let mut place = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&unknown, index)| place[unknown as usize] = index);

        let (mut rows, mut constants) = (Matrix::new(), Vec::with_capacity(order.len()));
        let mut row = Row::new(order.len());
        for (current, &unknown) in order.iter().enumerate() {
            let mut sum = constant(unknown as usize);
            for &(column, weight) in matrix.row(unknown as usize) {
                row.add(place[column as usize], weight);
            }
            let (mut steps, mut looping, mut from) = (0, 0.0, 0);
            while let Some((earlier, weight)) = row.take_first(from, current + 1) {
                if earlier == current {
                    looping = weight;
                    break;
                }
                let substitute = rows.row(earlier);
                substitute.iter().for_each(|&(column, factor)| row.add(column, weight * factor));
                sum += weight * constants[earlier];
                steps += 4 + substitute.len();
                from = earlier;
            }
            let repeats = if looping < 1.0 { 1.0 / (1.0 - looping) } else { f64::INFINITY };
            let later = std::iter::from_fn(|| {
                let (column, weight) = row.take_first(from, order.len())?;
                from = column;
                Some((column as u32, weight * repeats))
            });
            let length = rows.push_row(later);
            constants.push(sum * repeats);
            meter.work(steps + 4 * length + order.len() / 4096)?;
            meter.memory(length * size_of::<Entry>())?;
        }
        Ok(Self { order, rows, constants })
    }

    fn solution(mut self) -> Vec<f64> {
        let mut solution = vec![0.0; self.order.len()];
        for (place, &unknown) in self.order.iter().enumerate().rev() {
            let terms = self.rows.row(place).iter();
            let later: f64 = terms.map(|&(to, weight)| weight * self.constants[to as usize]).sum();
            self.constants[place] += later;
            solution[unknown as usize] = self.constants[place];
        }
        solution
    }
}

/// The `x` with `x = matrix * x + constants`.
pub fn solve(
    matrix: &Matrix,
    constants: &[f64],
    meter: &mut Meter,
) -> Result<Vec<f64>, OverBudget> {
    Ok(Triangular::new(matrix, |row| constants[row], |_| 0, meter)?.solution())
}

/// Keeps the rows short. Substitution never leaves a strongly connected component if those come in
/// their order, and within one, the few unknowns that most others depend on come last.
fn elimination_order(matrix: &Matrix, stage: impl Fn(usize) -> u32) -> Vec<u32> {
    let component = components(matrix.size(), |row| matrix.columns(row));
    let mut dependants = vec![0_u32; matrix.size()];
    matrix.entries.iter().for_each(|&(column, _)| dependants[column as usize] += 1);
    let key = |row: usize| (stage(row), component[row], dependants[row], row as u32);
    let mut keys: Vec<_> = (0..matrix.size()).map(key).collect();
    keys.sort_unstable();
    keys.into_iter().map(|(.., row)| row).collect()
}

/// The row being reduced. Two levels of bits find its entries in ascending order.
struct Row {
    weights: Vec<f64>,
    present: Vec<u64>,
    /// A bit for each word of `present` that is not zero.
    words: Vec<u64>,
}

impl Row {
    fn new(size: usize) -> Self {
        let (present, words) = (vec![0; size / 64 + 1], vec![0; size / 4096 + 1]);
        Self { weights: vec![0.0; size], present, words }
    }

    fn add(&mut self, column: u32, weight: f64) {
        let column = column as usize;
        if self.weights[column] == 0.0 {
            self.present[column / 64] |= 1 << (column % 64);
            self.words[column / 4096] |= 1 << (column / 64 % 64);
        }
        self.weights[column] += weight;
    }

    /// Removes the first entry if it lies before `end`. There is none before `from`.
    fn take_first(&mut self, from: usize, end: usize) -> Option<(usize, f64)> {
        let top = (from / 4096..self.words.len()).find(|&top| self.words[top] != 0)?;
        let word = top * 64 + self.words[top].trailing_zeros() as usize;
        let column = word * 64 + self.present[word].trailing_zeros() as usize;
        if column >= end {
            return None;
        }
        self.present[word] &= self.present[word] - 1;
        if self.present[word] == 0 {
            self.words[top] &= self.words[top] - 1;
        }
        Some((column, std::mem::take(&mut self.weights[column])))
    }
}
