//! Reading and comparing the numbers of `byte_test`, `byte_jump` and `byte_extract`.

use smallvec::SmallVec;

use crate::rules::{Encoding, NumberAt, Operator};

/// A value, and the bytes that it takes. `None` if the IDSs may read it differently.
pub type Reading = Option<(u64, usize)>;

/// The ways to read the number at the start of `bytes`. Empty if it is not there.
pub fn readings(number: &NumberAt, bytes: &[u8]) -> SmallVec<[Reading; 2]> {
    let length = usize::from(number.length);
    let field = &bytes[..length.min(bytes.len())];
    let fold = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
    let big = Some((field.iter().fold(0, fold), length));
    let little = Some((field.iter().rev().fold(0, fold), length));
    let mut readings = match number.encoding {
        Encoding::Text(base) => text(if length == 0 { bytes } else { field }, base),
        _ if field.len() < length => SmallVec::new(),
        Encoding::BigEndian => smallvec::smallvec![big],
        Encoding::LittleEndian => smallvec::smallvec![little],
        Encoding::EitherEndian => smallvec::smallvec![big, little],
    };
    if let Some(mask) = number.bitmask.filter(|&mask| mask != 0) {
        readings
            .iter_mut()
            .flatten()
            .for_each(|(value, _)| *value = (*value & mask) >> mask.trailing_zeros());
    }
    readings
}

/// Plain digits are read. Signs, prefixes and overflow are where `strtoul`'s wrappers differ.
fn text(field: &[u8], base: u8) -> SmallVec<[Reading; 2]> {
    let digits = field.trim_ascii_start();
    let radix = match (base, digits) {
        (_, [b'-' | b'+' | 0x0b, ..] | [b'0', b'x' | b'X', ..]) => {
            return smallvec::smallvec![None];
        }
        (0, [b'0', ..]) => 8,
        (2..=36, _) => u32::from(base),
        _ => 10,
    };
    let values = || digits.iter().map_while(|&byte| char::from(byte).to_digit(radix));
    let value =
        values().try_fold(0, |value: u32, digit| value.checked_mul(radix)?.checked_add(digit));
    match values().count() {
        0 => SmallVec::new(),
        count => smallvec::smallvec![
            value.map(|value| (value.into(), field.len() - digits.len() + count))
        ],
    }
}

pub fn compare(operator: Operator, value: u64, operand: u64) -> bool {
    match operator {
        Operator::Equal => value == operand,
        Operator::Less => value < operand,
        Operator::LessOrEqual => value <= operand,
        Operator::Greater => value > operand,
        Operator::GreaterOrEqual => value >= operand,
        Operator::And => value & operand != 0,
        Operator::Xor => value ^ operand != 0,
    }
}

/// The value multiplied and rounded up. `None` past 31 bits, where the IDSs wrap around.
pub fn scale(value: u64, multiplier: u32, align: u64) -> Option<i64> {
    let scaled =
        value.checked_mul(multiplier.max(1).into())?.checked_next_multiple_of(align.max(1))?;
    match scaled {
        // So far ahead that no reading of it lands inside a stream.
        0x8000_0000..0xff00_0000 => Some(i32::MAX.into()),
        _ => i32::try_from(scaled).ok().map(i64::from),
    }
}
