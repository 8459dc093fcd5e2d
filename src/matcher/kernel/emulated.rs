//! A 512-bit kernel in plain code, so that the tests cover that width on any processor.

use std::array::from_fn;

use super::{Bits, Lanes};
use crate::matcher::bank::{Bank, Row, Stretch};
use crate::matcher::wake::{Chunk, Hashed, Hits, Transposed};
use crate::matcher::{Report, Stop};

#[derive(Clone, Copy)]
pub struct Emulated;

impl Emulated {
    pub fn run(
        self,
        bank: &Bank,
        stretch: Stretch,
        credit: &mut i64,
        report: Report,
    ) -> Result<usize, Stop> {
        bank.run(self, stretch, credit, report)
    }

    pub fn transposed(self, filter: &Transposed, chunk: &Chunk, hits: &mut Hits) -> bool {
        filter.probe_vectors(self, chunk, hits)
    }

    pub fn hashed(self, filter: &Hashed, chunk: &Chunk, hits: &mut Hits) -> bool {
        filter.probe_vectors(self, chunk, hits)
    }
}

fn byte(row: Row, index: usize) -> u8 {
    (row[index / 8] >> (index % 8 * 8)) as u8
}

fn lane(row: Row, index: usize) -> u32 {
    (row[index / 2] >> (index % 2 * 32)) as u32
}

fn from_bytes(byte: impl Fn(usize) -> u8) -> Row {
    from_fn(|word| u64::from_le_bytes(from_fn(|index| byte(8 * word + index))))
}

fn from_lanes(lane: impl Fn(usize) -> u32) -> Row {
    from_fn(|word| u64::from(lane(2 * word)) | u64::from(lane(2 * word + 1)) << 32)
}

impl Bits for Emulated {
    type Register = Row;
    const WORDS: usize = 8;

    fn zero(self) -> Row {
        [0; 8]
    }

    fn load_words(self, words: &[u64]) -> Row {
        from_fn(|i| words[i])
    }

    fn to_row(self, register: Row) -> Row {
        register
    }

    fn and(self, a: Row, b: Row) -> Row {
        from_fn(|i| a[i] & b[i])
    }

    fn or(self, a: Row, b: Row) -> Row {
        from_fn(|i| a[i] | b[i])
    }

    fn xor(self, a: Row, b: Row) -> Row {
        from_fn(|i| a[i] ^ b[i])
    }

    fn shift_words(self, register: Row) -> Row {
        register.map(|word| word << 1)
    }

    fn is_zero(self, register: Row) -> bool {
        register == [0; 8]
    }
}

impl Lanes for Emulated {
    fn load_bytes(self, bytes: &[u8]) -> Row {
        from_bytes(|i| bytes[i])
    }

    fn look_up_seven_bits(self, table: [Row; 2], indices: Row) -> Row {
        from_bytes(|i| {
            let index = usize::from(byte(indices, i) & 127);
            byte(table[index / 64], index % 64)
        })
    }

    fn repeat_table(self, table: &[u8; 16]) -> Row {
        from_bytes(|i| table[i % 16])
    }

    fn look_up(self, table: Row, indices: Row) -> Row {
        from_bytes(|i| {
            if byte(indices, i) < 128 {
                byte(table, i / 16 * 16 + usize::from(byte(indices, i) & 15))
            } else {
                0
            }
        })
    }

    fn nonzero_bytes(self, register: Row) -> u64 {
        (0..64).map(|i| u64::from(byte(register, i) != 0) << i).sum()
    }

    fn top_bits(self, register: Row) -> u64 {
        (0..64).map(|i| u64::from(byte(register, i) >> 7) << i).sum()
    }

    fn repeat_lane(self, lane: u32) -> Row {
        from_lanes(|_| lane)
    }

    fn multiply_lanes(self, a: Row, b: Row) -> Row {
        from_lanes(|i| lane(a, i).wrapping_mul(lane(b, i)))
    }

    fn shift_lanes_down(self, lanes: Row, by: u32) -> Row {
        from_lanes(|i| lane(lanes, i) >> by)
    }

    fn shift_each_lane_up(self, lanes: Row, by: Row) -> Row {
        from_lanes(|i| lane(lanes, i) << lane(by, i))
    }

    fn gather(self, table: &[u32], indices: Row) -> Row {
        from_lanes(|i| table[lane(indices, i) as usize % table.len()])
    }
}
