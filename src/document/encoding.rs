//! Turns the bytes of a file, as any editor saves them, into plain text.

/// Decodes UTF-8 or UTF-16. The error is the line of the first byte that is neither.
pub fn decode(bytes: &[u8]) -> Result<String, usize> {
    // Without a byte-order mark, UTF-16 shows in the zero half of the first character.
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => match str::from_utf8(bytes) {
            Ok(text) => Ok(text.to_owned()),
            Err(error) => Err(last_line(&bytes[..error.valid_up_to()])),
        },
    }
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    let (pairs, rest) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        let character = character.map_err(|_| last_line(text.as_bytes()))?;
        text.push(character);
    }
    match rest {
        [] => Ok(text),
        _ => Err(last_line(text.as_bytes())),
    }
}

fn last_line(text: &[u8]) -> usize {
    text.iter().filter(|&&byte| byte == b'\n').count() + 1
}

/// Drops the byte-order mark and ends every line with a line feed.
pub fn normalise(text: &str) -> String {
    text.trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}
