//! SMB 2 and 3, far enough to tell the data of files on a disk share from that of named pipes.

use smallvec::{SmallVec, smallvec};

use super::LONGEST_PIECE;
use super::decoder::{Context, Decoder, Input, Probe, Progress};
use super::oddity::Oddity;
use super::opening::Opening;
use super::stretch::{LengthEncoding, LengthField, Stretch};

const VERSION_1: Oddity = Oddity::undecoded("smb_version_1");
const PIPE: Oddity = Oddity::undecoded("smb_named_pipe");
const HEADER_SHAPE: Oddity = Oddity::framing("smb_header");

/// The length before each message, and the header of each command in it.
const PREFIX: usize = 4;
const HEADER: usize = 64;
/// A message that is no plain read or write is read whole, up to this size.
const LONGEST_WHOLE: usize = 1 << 20;
const MOST_TREES: usize = 64;
/// No fragment of DCE/RPC is this long, and each begins with this version.
const LONGER_THAN_RPC: usize = 1 << 16;
const RPC_VERSION: u8 = 5;

const NEGOTIATE_1: u8 = 0x72;
const TREE_CONNECT: u64 = 3;
const TREE_DISCONNECT: u64 = 4;
const READ: u64 = 8;
const WRITE: u64 = 9;
const IOCTL: u64 = 11;
const IS_RESPONSE: u64 = 1;
const IS_ASYNCHRONOUS: u64 = 2;
const IS_RELATED: u64 = 4;
const DISK: u64 = 1;
/// The controls that carry a pipe's data.
const PIPE_CONTROLS: [u64; 2] = [0x0011_c017, 0x0011_400c];

pub fn opens(opening: &Opening) -> bool {
    matches!(
        opening.bytes,
        [_, _, _, _, 0xfc..=0xff, b'S', b'M', b'B', ..] | [0x81 | 0x82, 0, 0, ..]
    )
}

pub fn probe(probe: &Probe) -> Option<bool> {
    match *probe.bytes {
        [0, _, _, _, 0xfc..=0xff, b'S', b'M', b'B', ..] => Some(true),
        [0x81 | 0x82, 0, 0, ..] => Some(probe.opens_stream),
        [0, ..] if probe.bytes.len() < 8 && probe.is_suggested => None,
        _ => Some(false),
    }
}

pub fn decoder() -> Box<dyn Decoder> {
    Box::<Smb>::default()
}

#[derive(Default)]
struct Smb {
    /// For each end, the bytes of file data that are still to come in its message.
    data_left: [usize; 2],
    /// The session and the tree of each disk share.
    disks: SmallVec<[Tree; 2]>,
    /// Some tree has been seen to connect, so the connection is not seen from the middle.
    has_trees: bool,
    /// A pipe has been used, so a response that names no tree may be a pipe's.
    has_pipes: bool,
}

type Tree = (u64, u64);

/// One command, from its header to the end of what has come.
#[derive(Clone, Copy)]
struct Command<'a>(&'a [u8]);

impl Command<'_> {
    fn field(self, at: usize, size: usize) -> Option<u64> {
        let bytes = self.0.get(at..at + size)?;
        Some(bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn has_flag(self, flag: u64) -> bool {
        self.field(16, 4).is_some_and(|flags| flags & flag != 0)
    }

    fn kind(self) -> Option<(u64, bool)> {
        Some((self.field(12, 2)?, self.has_flag(IS_RESPONSE)))
    }

    fn succeeded(self) -> bool {
        self.field(8, 4) == Some(0)
    }

    fn next(self) -> Option<usize> {
        self.field(20, 4).filter(|&next| next > 0).map(|next| next as usize)
    }

    fn tree(self) -> Option<Tree> {
        Some((self.field(40, 8)?, self.field(36, 4)?)).filter(|_| !self.has_flag(IS_ASYNCHRONOUS))
    }
}

impl Decoder for Smb {
    fn begin(&mut self, from: usize) {
        self.data_left[from] = 0;
    }

    fn advance(&mut self, input: &mut Input, context: &mut Context) -> Result<Progress, Oddity> {
        let from = context.from;
        loop {
            if self.data_left[from] > 0 {
                self.data_left[from] -= input.take(self.data_left[from]).len();
                if self.data_left[from] > 0 {
                    return Ok(Progress::GoesOn);
                }
                input.cut();
            }
            let Some(&[kind, high, middle, low]) = input.rest.first_chunk() else {
                return Ok(Progress::GoesOn);
            };
            let length = u32::from_be_bytes([0, high, middle, low]) as usize;
            let so_far = &input.rest[PREFIX..input.rest.len().min(PREFIX + length)];
            if let Some((start, lengths)) =
                self.bulk_in(so_far, length, context).filter(|_| kind == 0)
            {
                self.open_bulk(start, length, lengths, input, context);
            } else if so_far.len() == length {
                match kind {
                    0 => self.read_message(so_far, input.position, context)?,
                    _ => HEADER_SHAPE.when(!matches!(kind, 0x81 | 0x82 | 0x85))?,
                }
                input.take(PREFIX + length);
                input.cut();
                if context.is_client == Some(true) && context.findings.named_at.is_none() {
                    context.findings.named_at = context.mark(input.position).filter(|_| kind == 0);
                }
            } else {
                return HEADER_SHAPE.when(so_far.len() > LONGEST_WHOLE).map(|()| Progress::GoesOn);
            }
        }
    }

    fn gap(&mut self, from: usize, missing: usize) -> Result<bool, Oddity> {
        let left = self.data_left[from].checked_sub(missing);
        self.data_left[from] = left.unwrap_or(0);
        Ok(left.is_some())
    }
}

impl Smb {
    fn is_on_disk(&self, command: Command) -> bool {
        command
            .tree()
            .map_or(!self.has_pipes && !self.disks.is_empty(), |it| self.disks.contains(&it))
    }

    /// Where the rest of a message is all a file's data or all encrypted, and where its length stands.
    fn bulk_in(&self, message: &[u8], length: usize, context: &Context) -> Option<(usize, usize)> {
        let command = Command(message);
        // Without its tree, Suricata too tells a pipe's data by its first bytes.
        let is_guessed = !self.has_trees && !context.is_rewritten && length > LONGER_THAN_RPC;
        let (start, length_at) = match (message.first_chunk()?, command.kind()?) {
            (b"\xfdSMB", _) => (52, 36),
            (b"\xfeSMB", _)
                if command.next().is_some() || !is_guessed && !self.is_on_disk(command) =>
            {
                return None;
            }
            (b"\xfeSMB", (READ, true)) if command.succeeded() => {
                (command.field(HEADER + 2, 1)?, HEADER + 4)
            }
            (b"\xfeSMB", (WRITE, false)) => (command.field(HEADER + 2, 2)?, HEADER + 4),
            _ => return None,
        };
        let fills_message = start + command.field(length_at, 4)? == length as u64;
        let start = start as usize;
        let is_file = !is_guessed || *message.get(start)? != RPC_VERSION;
        (fills_message && is_file && (length_at + 4..=message.len()).contains(&start))
            .then_some((start, length_at))
    }

    fn open_bulk(
        &mut self,
        start: usize,
        length: usize,
        length_at: usize,
        input: &mut Input,
        context: &mut Context,
    ) {
        let (first, data) = (input.position, length - start);
        let field = |at: usize, width, encoding, value: usize| LengthField {
            position: first + at as u64,
            width,
            encoding,
            value: value as u64,
        };
        let lengths = smallvec![
            field(1, 3, LengthEncoding::BigEndian, length),
            field(PREFIX + length_at, 4, LengthEncoding::LittleEndian, data),
        ];
        input.take(PREFIX + start);
        let range = input.position..input.position + data as u64;
        let bulk = Stretch::bulk(context.from, range, 2 * LONGEST_PIECE as u64);
        context.findings.stretches.push_back(Stretch { lengths, ..bulk });
        self.data_left[context.from] = data;
    }

    fn read_message(
        &mut self,
        mut bytes: &[u8],
        position: u64,
        context: &mut Context,
    ) -> Result<(), Oddity> {
        match bytes {
            // A client that would speak either version opens in the older one.
            [0xff, b'S', b'M', b'B', NEGOTIATE_1, ..] if position < 256 => return Ok(()),
            [0xff, b'S', b'M', b'B', ..] => return VERSION_1.when(context.is_rewritten),
            _ => {}
        }
        let mut is_on_disk = false;
        loop {
            let command = Command(bytes);
            let kind =
                command.kind().filter(|_| bytes.len() > HEADER && bytes.starts_with(b"\xfeSMB"));
            if !command.has_flag(IS_RELATED) {
                is_on_disk = self.is_on_disk(command);
            }
            let is_pipe_data = match kind.ok_or(HEADER_SHAPE)? {
                (TREE_CONNECT | TREE_DISCONNECT, true) => {
                    self.note_tree(command);
                    false
                }
                (READ | WRITE, _) => !is_on_disk,
                (IOCTL, _) => {
                    command.field(HEADER + 4, 4).is_some_and(|it| PIPE_CONTROLS.contains(&it))
                }
                _ => false,
            };
            self.has_pipes |= is_pipe_data;
            // Snort joins a pipe's DCE/RPC fragments, and matches the result.
            if is_pipe_data && context.is_rewritten {
                context.findings.passing_oddity = Some(PIPE);
            }
            let Some(next) = command.next() else { return Ok(()) };
            bytes = bytes.get(next..).ok_or(HEADER_SHAPE)?;
        }
    }

    fn note_tree(&mut self, response: Command) {
        let Some(tree) = response.tree() else { return };
        self.has_trees = true;
        self.disks.retain(|known| *known != tree);
        let is_disk = response.kind() == Some((TREE_CONNECT, true))
            && response.succeeded()
            && response.field(HEADER + 2, 1) == Some(DISK);
        if is_disk && self.disks.len() < MOST_TREES {
            self.disks.push(tree);
        }
    }
}
