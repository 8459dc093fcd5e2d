//! Saved models. The input is also tried as changes to a sound file, with the checksum mended.

#![no_main]

use std::sync::LazyLock;

use appreal_filter::unstable::model::Model;

static SOUND: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let folder = tempfile::TempDir::new().unwrap();
    let path = folder.path().join("model");
    Model::prior().save(&path).unwrap();
    std::fs::read(path).unwrap()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = Model::from_bytes(input);
    let mut file = SOUND[..SOUND.len() - 4].to_vec();
    for &[a, b, c, byte] in input.as_chunks().0 {
        let at = u32::from_le_bytes([a, b, c, 0]) as usize % file.len();
        file[at] = byte;
    }
    let mut checksum = flate2::Crc::new();
    checksum.update(&file);
    file.extend(checksum.sum().to_le_bytes());
    if let Ok(mut model) = Model::from_bytes(&file) {
        model.observe(input);
        model.decay();
    }
});
