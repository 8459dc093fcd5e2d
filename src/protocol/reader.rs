//! Reads the fields of a binary message. Every method fails softly at its end.

#[derive(Clone, Copy)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    /// A big-endian number of `size` bytes.
    pub fn number(&mut self, size: usize) -> Option<usize> {
        Some(self.take(size)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    }

    /// Bytes that follow their own length, which takes `size` bytes.
    pub fn counted(&mut self, size: usize) -> Option<Self> {
        let count = self.number(size)?;
        self.take(count).map(Self)
    }

    /// All that is left, as numbers of `size` bytes.
    pub fn numbers(mut self, size: usize) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || self.number(size))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
