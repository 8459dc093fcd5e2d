//! What `ethtool` can ask of an interface's driver. Each request is a row of 32-bit words.

use std::io;

use super::Interface;

const GET_LINK: u32 = 0x0a;
const GET_STRINGS: u32 = 0x1b;
const GET_STRING_SET_INFO: u32 = 0x37;
const GET_FEATURES: u32 = 0x3a;
const SET_FEATURES: u32 = 0x3b;
const FEATURE_NAMES: u32 = 4;
const WORDS_PER_NAME: usize = 8;
/// For each 32 features, a reply tells which are available, requested, active and never changed.
const WORDS_PER_REPLY_BLOCK: usize = 4;
const ACTIVE: usize = 2;

pub fn has_carrier(interface: &Interface) -> io::Result<bool> {
    let mut words = [GET_LINK, 0];
    // SAFETY: the reply is one word after the command.
    unsafe { interface.ethtool(&mut words) }?;
    Ok(words[1] != 0)
}

/// An interface's features, by the names that `ethtool -K` takes.
pub struct Features {
    interface: Interface,
    /// In the order of their bits.
    names: Vec<String>,
}

impl Features {
    pub fn of(interface: &Interface) -> io::Result<Self> {
        let set_mask = (1u64 << FEATURE_NAMES).to_ne_bytes();
        let [first, second] = [0, 1].map(|half| u32::from_ne_bytes(set_mask.as_chunks().0[half]));
        let mut info = [GET_STRING_SET_INFO, 0, first, second, 0];
        // SAFETY: the reply is one word after the mask for each bit of the mask.
        unsafe { interface.ethtool(&mut info) }?;
        let count = info[4];

        let mut words = vec![GET_STRINGS, FEATURE_NAMES, count];
        words.resize(3 + WORDS_PER_NAME * count as usize, 0);
        // SAFETY: there is room for all the names, whose number is fixed in a running kernel.
        unsafe { interface.ethtool(&mut words) }?;
        let name = |words: &[u32]| {
            let bytes = words.iter().flat_map(|word| word.to_ne_bytes());
            bytes.take_while(|&byte| byte != 0).map(char::from).collect()
        };
        let names = words[3..].chunks(WORDS_PER_NAME).map(name).collect();
        Ok(Self { interface: interface.clone(), names })
    }

    pub fn is_on(&self, name: &str) -> io::Result<bool> {
        let Some((block, bit)) = self.place_of(name) else { return Ok(false) };
        let mut words = self.request(GET_FEATURES, WORDS_PER_REPLY_BLOCK);
        // SAFETY: the kernel fills no more blocks than the request says that it has.
        unsafe { self.interface.ethtool(&mut words) }?;
        Ok(words[2 + WORDS_PER_REPLY_BLOCK * block + ACTIVE] & bit != 0)
    }

    pub fn set(&self, name: &str, on: bool) -> io::Result<()> {
        let (block, bit) = self.place_of(name).ok_or(io::ErrorKind::Unsupported)?;
        // Each block says which features to change, and to what.
        let mut words = self.request(SET_FEATURES, 2);
        words[2 + 2 * block..][..2].copy_from_slice(&[bit, if on { bit } else { 0 }]);
        // SAFETY: the kernel reads no more blocks than the request says that it has.
        unsafe { self.interface.ethtool(&mut words) }?;
        if self.is_on(name)? == on { Ok(()) } else { Err(io::Error::other("its driver refuses")) }
    }

    fn place_of(&self, name: &str) -> Option<(usize, u32)> {
        let index = self.names.iter().position(|known| known == name)?;
        Some((index / 32, 1 << (index % 32)))
    }

    fn request(&self, command: u32, words_per_block: usize) -> Vec<u32> {
        let blocks = self.names.len().div_ceil(32);
        let mut words = vec![command, blocks as u32];
        words.resize(2 + words_per_block * blocks, 0);
        words
    }
}
