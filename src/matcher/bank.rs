//! Banks: tentacles side by side in a register, one bit a position.

use super::kernel::Bits;
use super::positions::Tentacle;
use super::{Report, Stop, Tag, cost};
use crate::automata::ByteSet;

/// The bits of one register. A kernel with narrower registers uses the first words only.
pub type Row = [u64; 8];

/// What a bit may do. Each register has a mask for each role.
#[derive(Clone, Copy)]
enum Role {
    /// Has an edge to the next bit of the same word.
    Advances,
    /// Has an edge to itself.
    Stays,
    /// Has other edges, listed in [`Bank::jump_targets`].
    Jumps,
    First,
    Floating,
    Accepts,
    AcceptsAtEnd,
}

const ROLES: usize = Role::AcceptsAtEnd as usize + 1;

/// One register, or several for a tentacle that is too long for one.
pub struct Bank {
    /// The words in each register.
    words: usize,
    registers: usize,
    /// For each register and each role, the bits that have it.
    roles: Vec<u64>,
    /// For each byte and each register, the positions that the byte lets a run enter.
    enabled_by: Vec<u64>,
    /// For each bit, the number of its first jump.
    jump_starts: Vec<u32>,
    /// For each jump, a register and the bits to set in it.
    jump_registers: Vec<u32>,
    jump_targets: Vec<u64>,
    /// Each tentacle's first bit and its tag.
    tags: Vec<(u32, Tag)>,
    /// The bytes that start a run after the first, if they are few enough to search for.
    openers: Option<[u8; 3]>,
}

/// The part of an input that a bank has to look at.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub input: &'a [u8],
    pub from: usize,
    /// The bank may fall asleep once it has read up to this index.
    pub at_least_to: usize,
}

impl Bank {
    /// Lays the tentacles out in registers of `words` words.
    pub fn new(tentacles: &[&Tentacle], words: usize) -> Self {
        let width = words * 64;
        let bits: usize = tentacles.iter().map(|tentacle| tentacle.positions.len()).sum();
        let registers = bits.div_ceil(width).max(1);
        let mut bank = Self {
            words,
            registers,
            roles: vec![0; ROLES * registers * words],
            enabled_by: vec![0; 256 * registers * words],
            jump_starts: vec![0],
            jump_registers: Vec::new(),
            jump_targets: Vec::new(),
            tags: Vec::with_capacity(tentacles.len()),
            openers: few(tentacles
                .iter()
                .fold(ByteSet::EMPTY, |all, tentacle| all | tentacle.floating_bytes())),
        };
        let mut base = 0;
        for tentacle in tentacles {
            bank.add(tentacle, base);
            base += tentacle.positions.len();
        }
        bank.jump_targets.shrink_to_fit();
        bank
    }

    pub fn words(&self) -> usize {
        self.words
    }

    fn add(&mut self, tentacle: &Tentacle, base: usize) {
        self.tags.push((base as u32, tentacle.tag));
        for (position, bit) in tentacle.positions.iter().zip(base..) {
            for byte in position.bytes.iter().map(usize::from) {
                self.enabled_by[byte * self.registers * self.words + bit / 64] |= 1 << (bit % 64);
            }
            for (holds, role) in [
                (position.first, Role::First),
                (position.floating, Role::Floating),
                (position.accepts, Role::Accepts),
                (position.accepts_at_end, Role::AcceptsAtEnd),
            ] {
                if holds {
                    self.cast(bit, role);
                }
            }
            for target in position.follow.iter().map(|&next| base + next as usize) {
                if target == bit {
                    self.cast(bit, Role::Stays);
                } else if target == bit + 1 && target % 64 != 0 {
                    self.cast(bit, Role::Advances);
                } else {
                    self.add_jump(bit, target);
                }
            }
            self.jump_starts.push(self.jump_registers.len() as u32);
        }
    }

    fn cast(&mut self, bit: usize, role: Role) {
        let (register, word) = (bit / 64 / self.words, bit / 64 % self.words);
        self.roles[(register * ROLES + role as usize) * self.words + word] |= 1 << (bit % 64);
    }

    /// The source must be the last bit so far.
    fn add_jump(&mut self, source: usize, target: usize) {
        self.cast(source, Role::Jumps);
        let (register, word) = ((target / 64 / self.words) as u32, target / 64 % self.words);
        let mut own = self.jump_starts[source] as usize..self.jump_registers.len();
        let jump = own.find(|&jump| self.jump_registers[jump] == register).unwrap_or_else(|| {
            self.jump_registers.push(register);
            self.jump_targets.resize(self.jump_registers.len() * self.words, 0);
            self.jump_registers.len() - 1
        });
        self.jump_targets[jump * self.words + word] |= 1 << (target % 64);
    }

    /// Runs until the bank is idle, and returns the index of the first byte that it did not read.
    #[inline(always)]
    pub fn run<K: Bits>(
        &self,
        kernel: K,
        stretch: Stretch,
        credit: &mut i64,
        report: Report,
    ) -> Result<usize, Stop> {
        let idle = kernel.zero();
        // With a length known at compile time, the state stays in a register.
        match self.registers {
            1 => self.steps(kernel, &mut [idle], &mut [idle], stretch, credit, report),
            registers => {
                let mut state = smallvec::SmallVec::<[_; 32]>::from_elem(idle, 2 * registers);
                let (active, next) = state.split_at_mut(registers);
                self.steps(kernel, active, next, stretch, credit, report)
            }
        }
    }

    // Closures would not inherit the kernel's instruction set, so none calls the kernel.
    #[inline(always)]
    fn steps<K: Bits>(
        &self,
        k: K,
        active: &mut [K::Register],
        next: &mut [K::Register],
        Stretch { input, from, at_least_to }: Stretch,
        credit: &mut i64,
        report: Report,
    ) -> Result<usize, Stop> {
        let registers = active.len();
        let roles = &self.roles[..ROLES * registers * K::WORDS];
        let having = |r: usize, role: Role| &roles[(r * ROLES + role as usize) * K::WORDS..];
        let enabled_by = &self.enabled_by[..256 * registers * K::WORDS];
        let mut at = from;
        while let Some(&byte) = input.get(at) {
            for r in 0..registers {
                let starts = having(r, if at == 0 { Role::First } else { Role::Floating });
                let advanced =
                    k.shift_words(k.and(active[r], k.load_words(having(r, Role::Advances))));
                let stayed = k.and(active[r], k.load_words(having(r, Role::Stays)));
                next[r] = k.or(k.or(advanced, stayed), k.load_words(starts));
            }
            for (r, &active) in active.iter().enumerate() {
                let jumping = k.and(active, k.load_words(having(r, Role::Jumps)));
                if !k.is_zero(jumping) {
                    for bit in SetBits::new(k.to_row(jumping), r * K::WORDS) {
                        let own =
                            self.jump_starts[bit] as usize..self.jump_starts[bit + 1] as usize;
                        for jump in own {
                            let register = (self.jump_registers[jump] as usize).min(registers - 1);
                            let targets = &self.jump_targets[jump * K::WORDS..];
                            next[register] = k.or(next[register], k.load_words(targets));
                            *credit -= cost::JUMP;
                        }
                    }
                }
            }
            at += 1;
            let (mut any, mut changed) = (k.zero(), k.zero());
            for r in 0..registers {
                let enabled = &enabled_by[(usize::from(byte) * registers + r) * K::WORDS..];
                let entered = k.and(next[r], k.load_words(enabled));
                changed = k.or(changed, k.xor(entered, active[r]));
                active[r] = entered;
                any = k.or(any, active[r]);
                let accepted = k.and(active[r], k.load_words(having(r, Role::Accepts)));
                if !k.is_zero(accepted) {
                    self.report(
                        SetBits::new(k.to_row(accepted), r * K::WORDS),
                        at,
                        credit,
                        report,
                    )?;
                }
            }
            *credit -= cost::STEP * registers as i64;
            if *credit < 0 {
                return Err(Stop::OverBudget);
            }
            if at >= at_least_to && k.is_zero(any) {
                return Ok(at);
            }
            if registers == 1 && at > 1 && k.is_zero(changed) {
                // While the active states stay the same, so do their successors.
                let end = if k.is_zero(any) { at_least_to } else { input.len() };
                let skipped = self.unchanging(k, active[0], next[0], &input[at..end], credit);
                at += skipped;
                if at >= at_least_to && k.is_zero(any) {
                    return Ok(at);
                }
            }
        }
        for (r, &active) in active.iter().enumerate() {
            let accepted = k.and(active, k.load_words(having(r, Role::AcceptsAtEnd)));
            if !k.is_zero(accepted) {
                self.report(SetBits::new(k.to_row(accepted), r * K::WORDS), at, credit, report)?;
            }
        }
        Ok(at)
    }

    /// How many bytes in a row take a bank of one register from `active`, by way of `next`, back to `active`.
    #[inline(always)]
    fn unchanging<K: Bits>(
        &self,
        k: K,
        active: K::Register,
        next: K::Register,
        input: &[u8],
        credit: &mut i64,
    ) -> usize {
        if let Some([a, b, c]) = self.openers.filter(|_| k.is_zero(active)) {
            let count = memchr::memchr3(a, b, c, input).unwrap_or(input.len());
            *credit -= cost::JUMP + count as i64 / 8;
            return count;
        }
        let enabled_by = &self.enabled_by[..256 * K::WORDS];
        let mut count = 0;
        while let Some(&byte) = input.get(count)
            && k.is_zero(k.xor(
                k.and(next, k.load_words(&enabled_by[usize::from(byte) * K::WORDS..])),
                active,
            ))
        {
            count += 1;
        }
        *credit -= 2 * count as i64;
        count
    }

    #[cold]
    fn report(&self, bits: SetBits, end: usize, credit: &mut i64, to: Report) -> Result<(), Stop> {
        for bit in bits {
            let after = self.tags.partition_point(|&(first, _)| first as usize <= bit);
            *credit -= cost::JUMP;
            to(self.tags[after - 1].1, end)?;
        }
        Ok(())
    }
}

fn few(bytes: ByteSet) -> Option<[u8; 3]> {
    let first = bytes.iter().next().filter(|_| bytes.len() <= 3)?;
    Some(std::array::from_fn(|index| bytes.iter().nth(index).unwrap_or(first)))
}

/// The numbers, within their bank, of the bits that are set in one register.
struct SetBits {
    row: Row,
    first_word: usize,
    /// One bit for each word of `row` that is not yet exhausted.
    words_left: u32,
}

impl SetBits {
    #[inline(always)]
    fn new(row: Row, first_word: usize) -> Self {
        let words_left = (0..row.len()).fold(0, |mask, i| mask | u32::from(row[i] != 0) << i);
        Self { row, first_word, words_left }
    }
}

impl Iterator for SetBits {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let index = self.words_left.trailing_zeros() as usize;
        let word = self.row.get_mut(index)?;
        let bit = word.trailing_zeros() as usize;
        *word &= *word - 1;
        self.words_left &= !(u32::from(*word == 0) << index);
        Some((self.first_word + index) * 64 + bit)
    }
}
