//! The code pages of DOS and Windows that short names and labels are written in.

use encoding_rs::Encoding;
use oem_cp::OEMCPHashMap;
use oem_cp::code_table::{DECODING_TABLE_CP_MAP, ENCODING_TABLE_CP_MAP};
use oem_cp::code_table_type::TableType;

use crate::error::{Error, ErrorKind, Result};

/// The first four take two bytes for most characters.
static WINDOWS: [(u16, &Encoding); 13] = [
    (932, encoding_rs::SHIFT_JIS),
    (936, encoding_rs::GBK),
    (949, encoding_rs::EUC_KR),
    (950, encoding_rs::BIG5),
    (1250, encoding_rs::WINDOWS_1250),
    (1251, encoding_rs::WINDOWS_1251),
    (1252, encoding_rs::WINDOWS_1252),
    (1253, encoding_rs::WINDOWS_1253),
    (1254, encoding_rs::WINDOWS_1254),
    (1255, encoding_rs::WINDOWS_1255),
    (1256, encoding_rs::WINDOWS_1256),
    (1257, encoding_rs::WINDOWS_1257),
    (1258, encoding_rs::WINDOWS_1258),
];

#[derive(Clone, Copy, Debug)]
pub(crate) enum CodePage {
    Dos { decoding: &'static TableType, encoding: &'static OEMCPHashMap<char, u8> },
    Windows(&'static Encoding),
}

impl CodePage {
    pub fn new(number: u16) -> Result<Self> {
        let tables = DECODING_TABLE_CP_MAP.get(&number).zip(ENCODING_TABLE_CP_MAP.get(&number));
        if let Some((decoding, &encoding)) = tables {
            return Ok(Self::Dos { decoding, encoding });
        } else if let Some(&(_, encoding)) = WINDOWS.iter().find(|(it, _)| *it == number) {
            return Ok(Self::Windows(encoding));
        }
        let mut known: Vec<_> = DECODING_TABLE_CP_MAP.keys().copied().collect();
        known.extend(WINDOWS.iter().map(|(number, _)| number));
        known.sort_unstable();
        let message = format!("unknown code page {number}; choose one of {known:?}");
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// The bytes for a character, if the code page has it.
    pub fn encode(self, character: char) -> Option<Vec<u8>> {
        match self {
            _ if character.is_ascii() => Some(vec![character as u8]),
            Self::Dos { encoding, .. } => encoding.get(&character).map(|&byte| vec![byte]),
            Self::Windows(encoding) => {
                let text = character.to_string();
                let (bytes, _, unmappable) = encoding.encode(&text);
                // Some characters are only approximated, such as the yen sign by a backslash.
                let is_exact = self.decode_one(&bytes) == Some((character, bytes.len()));
                (!unmappable && is_exact).then(|| bytes.into_owned())
            }
        }
    }

    /// Decodes all of `bytes`, with [`escape`] for each that is no character or is not `allowed`.
    pub fn decode(self, bytes: &[u8], allowed: impl Fn(char) -> bool) -> String {
        self.characters(bytes, allowed).collect()
    }

    pub fn characters(
        self,
        mut bytes: &[u8],
        allowed: impl Fn(char) -> bool,
    ) -> impl Iterator<Item = char> {
        std::iter::from_fn(move || {
            let first = *bytes.first()?;
            let decoded = self.decode_one(bytes).filter(|&(character, _)| allowed(character));
            let (character, length) = decoded.unwrap_or((escape(first), 1));
            bytes = &bytes[length..];
            Some(character)
        })
    }

    /// The first character, and how many bytes it takes.
    #[inline]
    fn decode_one(self, bytes: &[u8]) -> Option<(char, usize)> {
        let first = *bytes.first()?;
        match self {
            _ if first.is_ascii() => Some((first.into(), 1)),
            Self::Dos { decoding, .. } => Some((decoding.decode_char_checked(first)?, 1)),
            Self::Windows(encoding) => (1..=2).find_map(|length| {
                let part = bytes.get(..length)?;
                let text = encoding.decode_without_bom_handling_and_without_replacement(part)?;
                // The web fills the gaps of a code page with controls.
                text.parse().ok().filter(|it: &char| !it.is_control()).map(|it| (it, length))
            }),
        }
    }
}

/// A private-use character that stands for a byte, so that every stored name has a spelling.
pub(crate) fn escape(byte: u8) -> char {
    char::from_u32(0xF000 + u32::from(byte)).unwrap_or(char::REPLACEMENT_CHARACTER)
}
