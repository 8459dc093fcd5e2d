//! `byte_test`, `byte_jump`, `byte_extract` and `isdataat`.

use super::content::Draft;
use super::{Read, Reader, first_word, numbers, parts};
use crate::rules::syntax::RuleDialect;
use crate::rules::{
    ByteExtract, ByteJump, ByteTest, Check, Encoding, JumpOrigin, NumberAt, Operator, Value,
};

/// What may follow the fixed arguments of a `byte_` option.
struct Settings {
    number: NumberAt,
    multiplier: u32,
    /// 0 for an `align` without a value.
    align: Option<u8>,
    from: JumpOrigin,
    post_offset: Value,
}

fn unsigned<T: TryFrom<i64>>(text: &str) -> Option<T> {
    numbers::integer(text)?.try_into().ok()
}

/// Whether the number can exceed the 32 bits in which Snort keeps it.
fn can_wrap(number: &NumberAt) -> bool {
    let base = if let Encoding::Text(base) = number.encoding { base.into() } else { 256_u128 };
    base.pow(number.length.into()) > 1 << 32
}

impl Reader<'_> {
    pub(super) fn byte_option(&mut self, name: &str, value: &str) -> Read {
        let value = value.replace("! ", "!");
        let parts: Vec<&str> = parts(&value).filter(|part| !part.is_empty()).collect();
        let relative = parts.iter().any(|part| part.eq_ignore_ascii_case("relative"));
        let check = match name {
            "isdataat" => return self.data_at(&parts, relative),
            "byte_test" => self.byte_test(&parts),
            "byte_jump" => self.byte_jump(&parts),
            _ => self.byte_extract(&parts),
        };
        if let ("byte_extract", None, Some(variable)) = (name, &check, parts.get(2)) {
            self.payload.forget_variable(variable);
        }
        let read = check.as_ref().map(|_| ());
        self.payload.push(check.unwrap_or(Check::Unknown), relative);
        read
    }

    fn settings(&self, length: &str, offset: &str, words: &[&str]) -> Option<Settings> {
        let mut settings = Settings {
            number: NumberAt {
                length: unsigned(length)?,
                offset: self.payload.value(offset)?,
                relative: false,
                encoding: Encoding::BigEndian,
                bitmask: None,
            },
            multiplier: 1,
            align: None,
            from: JumpOrigin::AfterNumber,
            post_offset: Value::Number(0),
        };
        let (mut is_text, mut base) = (false, None);
        let number = &mut settings.number;
        for word in words {
            let (name, argument) = first_word(word);
            match (name.to_ascii_lowercase().as_str(), argument) {
                ("relative", "") => number.relative = true,
                ("big", "") => {}
                ("little", "") => number.encoding = Encoding::LittleEndian,
                ("dce", "") => number.encoding = Encoding::EitherEndian,
                // In Snort 3, `string` overrides a base that came before it.
                ("string", "") if base.is_none_or(|base| base == 10) => is_text = true,
                ("string", "") if self.dialect == RuleDialect::Suricata => is_text = true,
                ("oct", "") => base = Some(8),
                ("dec", "") => base = Some(10),
                ("hex", "") => base = Some(16),
                ("bitmask", mask) => number.bitmask = Some(unsigned(mask).filter(|&it| it != 0)?),
                ("multiplier", factor) => {
                    settings.multiplier = unsigned(factor).filter(|&it| it != 0)?
                }
                ("align", "") => settings.align = Some(0),
                ("align", to) => settings.align = Some(unsigned(to)?),
                ("from_beginning", "") => settings.from = JumpOrigin::Beginning,
                ("from_end", "") => settings.from = JumpOrigin::End,
                ("post_offset", offset) => settings.post_offset = self.payload.value(offset)?,
                _ => return None,
            }
        }
        if is_text {
            number.encoding = Encoding::Text(match (base, self.dialect) {
                (Some(base), _) => base,
                (None, RuleDialect::Suricata) => 0,
                (None, _) => 10,
            });
        }
        (number.length <= if is_text { 15 } else { 8 }).then_some(settings)
    }

    fn byte_test(&mut self, parts: &[&str]) -> Option<Check> {
        let [length, operator, operand, offset, words @ ..] = parts else { return None };
        let number = self.settings(length, offset, words)?.number;
        let negated = operator.starts_with('!');
        let operator = match operator.strip_prefix('!').unwrap_or(operator) {
            "" | "=" => Operator::Equal,
            "<" => Operator::Less,
            "<=" => Operator::LessOrEqual,
            ">" => Operator::Greater,
            ">=" => Operator::GreaterOrEqual,
            "&" => Operator::And,
            "^" => Operator::Xor,
            _ => return None,
        };
        let operand = self.payload.value(operand)?;
        let limit = if self.dialect == RuleDialect::Suricata { i64::MAX } else { u32::MAX.into() };
        if matches!(operand, Value::Number(operand) if !(0..=limit).contains(&operand)) {
            return None;
        }
        // A number that has wrapped is smaller, so a test for a large one loses nothing.
        let wants_large =
            !negated && matches!(operator, Operator::Greater | Operator::GreaterOrEqual);
        if self.dialect != RuleDialect::Suricata && can_wrap(&number) && !wants_large {
            self.rule.widen("byte_test beyond 32 bits");
            return Some(Check::Unknown);
        }
        Some(Check::ByteTest(ByteTest { number, operator, negated, operand }))
    }

    fn byte_jump(&self, parts: &[&str]) -> Option<Check> {
        let [length, offset, words @ ..] = parts else { return None };
        let Settings { number, multiplier, align, from, post_offset } =
            self.settings(length, offset, words)?;
        let align = align.is_some();
        Some(Check::ByteJump(ByteJump { number, multiplier, align, from, post_offset }))
    }

    fn byte_extract(&mut self, parts: &[&str]) -> Option<Check> {
        let [length, offset, name, words @ ..] = parts else { return None };
        let Settings { mut number, multiplier, align, .. } =
            self.settings(length, offset, words)?;
        if number.encoding == Encoding::Text(0) {
            number.encoding = Encoding::Text(10);
        }
        let align = align.unwrap_or(1).max(1);
        let variable = self.payload.define_variable(name, number.relative)?;
        Some(Check::ByteExtract(ByteExtract { number, multiplier, align, variable }))
    }

    fn data_at(&mut self, parts: &[&str], relative: bool) -> Read {
        let [index, words @ ..] = parts else { return None };
        let negated = index.starts_with('!');
        let mut index = self.payload.value(index.strip_prefix('!').unwrap_or(index))?;
        if words.len() > usize::from(relative) || matches!(index, Value::Number(..0)) {
            self.rule.widen("isdataat");
            return Some(());
        }
        if relative && self.dialect != RuleDialect::Snort3 {
            let is_suricata = self.dialect == RuleDialect::Suricata;
            if negated
                && index == Value::Number(1)
                && let Some((content, is_last)) = self.payload.content_before_cursor()
                && (is_suricata || content.negated || !is_last)
            {
                // Suricata makes this an `endswith`, even of a content that is negated or far back.
                if is_suricata {
                    content.at_end = true;
                } else {
                    if content.negated {
                        *content = Draft::default();
                    }
                    self.rule.widen("isdataat");
                }
                return Some(());
            }
            // Suricata counts from 1 after the cursor, and Snort from 0. Under a negation,
            // Snort's way is the wider.
            index = match index {
                Value::Number(count @ 1..) if is_suricata || !negated => Value::Number(count - 1),
                _ if negated => index,
                Value::Number(_) => return Some(()),
                Value::Variable(_) => {
                    self.rule.widen("isdataat");
                    return Some(());
                }
            };
        }
        self.payload.push(Check::DataAt { index, relative, negated }, relative);
        Some(())
    }
}
