//! Bytes that grow, with the places where the IDS may cut them into pieces.

use crate::cache;

#[derive(Default)]
pub struct SegmentedBuffer {
    bytes: Vec<u8>,
    cuts: Vec<u32>,
    /// From this index on, the IDS may cut anywhere.
    pub loose_from: Option<usize>,
    /// The shortest piece that it cuts there.
    pub shortest_piece: usize,
    /// Nothing before this index has changed since it was last inspected.
    inspected: usize,
    /// How many bytes came before those that are kept.
    start: u64,
}

impl SegmentedBuffer {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    /// Counts the bytes that have been forgotten too.
    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    pub fn cuts(&self) -> &[u32] {
        &self.cuts
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// Adds bytes, and a cut after them.
    #[inline]
    pub fn append(&mut self, piece: &[u8]) {
        make_room(&mut self.bytes, piece.len());
        self.append_with(|bytes| bytes.extend_from_slice(piece));
    }

    /// Lets `write` add bytes, and adds a cut after them.
    #[inline]
    pub fn append_with<T>(&mut self, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        let result = write(&mut self.bytes);
        if self.bytes.len() > self.cuts.last().map_or(0, |&last| last as usize) {
            self.cuts.push(self.bytes.len() as u32);
        }
        result
    }

    #[inline]
    pub fn cut(&mut self, at: usize) {
        if (1..self.bytes.len()).contains(&at)
            && let Err(index) = self.cuts.binary_search(&(at as u32))
        {
            self.cuts.insert(index, at as u32);
            self.inspected = self.inspected.min(at);
        }
    }

    pub fn inspected(&self) -> usize {
        self.inspected
    }

    pub fn has_unscanned(&self) -> bool {
        self.inspected < self.bytes.len()
    }

    /// Each inspection goes over all of the text, so the later ones wait until it is much longer.
    pub fn is_ripe(&self) -> bool {
        self.has_unscanned()
            && (self.inspected == 0 && self.start == 0
                || self.bytes.len() >= (8 * self.inspected).max(1 << 20))
    }

    pub fn mark_inspected(&mut self) {
        self.inspected = self.bytes.len();
    }

    /// Makes the bytes from this index on count as new.
    pub fn reopen(&mut self, from: usize) {
        self.inspected = self.inspected.min(from);
    }

    /// Forgets this many bytes at the start. The indices of the others go down by as many.
    pub fn forget(&mut self, count: usize) {
        self.bytes.drain(..count);
        self.cuts.drain(..self.cuts.partition_point(|&cut| cut as usize <= count));
        self.cuts.iter_mut().for_each(|cut| *cut -= count as u32);
        self.loose_from = self.loose_from.map(|from| from.saturating_sub(count));
        self.inspected = self.inspected.saturating_sub(count);
        self.start += count as u64;
    }

    /// Gives back the room beyond this many more bytes, if that is much.
    pub fn trim(&mut self, spare: usize) {
        if refit(&mut self.bytes, spare) {
            refit(&mut self.cuts, 0);
        }
    }

    /// Fetches the memory that the next bytes will be written to.
    #[inline]
    pub fn fetch(&self) {
        cache::fetch_end(&self.bytes);
        cache::fetch_end(&self.cuts);
    }

    pub fn footprint(&self) -> usize {
        self.bytes.capacity() + 4 * self.cuts.capacity()
    }
}

/// Leaves room for so many more items, if that frees enough to be worth a copy. Returns whether it does.
pub fn refit<T>(items: &mut Vec<T>, spare: usize) -> bool {
    let wanted = items.len() + spare;
    // What is still growing would soon double again.
    let is_worth_it = items.capacity() > if spare > 0 { 2 * wanted } else { wanted + wanted / 8 };
    if is_worth_it {
        // An allocator may shrink in place, and so free nothing.
        let mut moved = Vec::with_capacity(wanted);
        moved.append(items);
        *items = moved;
    }
    is_worth_it
}

/// Growing a buffer copies it, so even the first bytes leave room for as many again.
#[inline]
pub fn make_room(buffer: &mut Vec<u8>, more: usize) {
    if buffer.capacity() - buffer.len() < more {
        let needed = buffer.len() + more;
        buffer.reserve_exact(more + needed.max(512));
    }
}
