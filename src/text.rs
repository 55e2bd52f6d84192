//! Names as text. Whoever made a volume chose its names, so none may start a line, steer a terminal
//! or reorder what is around it, and none may run as part of a command that is pasted.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::path::Path;

/// Whether a terminal or a log obeys `character`, and does not just show it: the C0 and C1 controls,
/// the separators of lines and paragraphs, and Unicode's `Bidi_Control`.
pub(crate) fn is_obeyed(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61C}' | '\u{200E}' | '\u{200F}')
        || matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// A name or a message as one harmless line, with `\n`, `\u{1b}` and `\xff` in place of what would
/// be obeyed or is not UTF-8. Escaping it again changes nothing.
pub(crate) fn escaped(text: &(impl AsRef<OsStr> + ?Sized)) -> Cow<'_, str> {
    let text = text.as_ref();
    if let Some(plain) = text.to_str().filter(|it| !it.contains(is_obeyed)) {
        return plain.into();
    }
    let mut line = String::new();
    for chunk in text.as_encoded_bytes().utf8_chunks() {
        for character in chunk.valid().chars() {
            match is_obeyed(character) {
                true => line.extend(character.escape_default()),
                false => line.push(character),
            }
        }
        line.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    line.into()
}

/// A path as one argument of a command that we advise. It is never taken for an option, and
/// [`escaped`] leaves it as it is.
pub(crate) fn shell_path(path: impl AsRef<Path>) -> String {
    let path = path.as_ref();
    match path.as_os_str().as_encoded_bytes() {
        [b'-', ..] => shell_word(Path::new(".").join(path).as_os_str()),
        _ => shell_word(path.as_os_str()),
    }
}

/// Quotes no more than it must. Only `$'…'` can hold any byte and still be one line of text.
fn shell_word(word: &OsStr) -> String {
    let is_plain = |it: char| it.is_alphanumeric() || "/._-+:,@".contains(it);
    match word.to_str().filter(|it| !it.contains(is_obeyed)) {
        Some(text) if !text.is_empty() && text.chars().all(is_plain) => text.to_owned(),
        Some(text) => format!("'{}'", text.replace('\'', r"'\''")),
        None => {
            let spell = |&byte: &u8| match byte {
                b' '..=b'~' if !br"'\!".contains(&byte) => char::from(byte).to_string(),
                _ => format!("\\{byte:03o}"),
            };
            format!("$'{}'", String::from_iter(word.as_encoded_bytes().iter().map(spell)))
        }
    }
}

/// What follows the drive in `C:\EFI`, `C:/EFI` or the UEFI shell's `fs0:\EFI`.
pub(crate) fn after_drive(path: &str) -> Option<&str> {
    let (drive, rest) = path.split_once(':')?;
    let is_letter = drive.len() == 1 && drive.bytes().all(|it| it.is_ascii_alphabetic());
    let is_of_uefi =
        drive.to_ascii_lowercase().strip_prefix("fs").is_some_and(|it| it.parse::<u8>().is_ok());
    let is_path = rest.is_empty() || rest.starts_with(['/', '\\']);
    ((is_letter || is_of_uefi) && is_path).then_some(rest)
}

/// A path in the spelling of Windows, with slashes and without its drive. `None` for any other: one
/// that has a slash and no drive, or whose backslashes all stand before a bracket.
pub(crate) fn from_windows(path: &str) -> Option<String> {
    if let Some(rest) = after_drive(path) {
        return Some(format!("/{}", rest.replace('\\', "/").trim_start_matches('/')));
    }
    let divides = |(at, _): (usize, &str)| !path[at + 1..].starts_with(['[', ']']);
    (!path.contains('/') && path.match_indices('\\').any(divides)).then(|| path.replace('\\', "/"))
}

#[cfg(test)]
mod tests {
    use std::os::unix::ffi::OsStrExt;
    use std::process::Command;

    use super::*;

    #[test]
    fn whatever_a_terminal_obeys_is_spelled_out_once() {
        let name = "é\n\x1b\x7f\u{9b}\u{61c}\u{200f}\u{2028}\u{202e}\u{2069}".as_bytes();
        let line = escaped(OsStr::from_bytes(&[name, b"\xff"].concat())).into_owned();
        assert_eq!(line, r"é\n\u{1b}\u{7f}\u{9b}\u{61c}\u{200f}\u{2028}\u{202e}\u{2069}\xff");
        assert_eq!(escaped(&line), line);
    }

    #[test]
    fn a_shell_reads_back_each_quoted_path() {
        let every_byte = Vec::from_iter(1..=u8::MAX);
        let texts = ["a b", "it's", "$(id)`id`", "~", "*", "a\n", "\n7", "a::b@2", "é\u{202e}", ""];
        for path in texts.map(str::as_bytes).into_iter().chain([&*every_byte]) {
            let word = shell_path(OsStr::from_bytes(path));
            assert_eq!(escaped(&word), word);
            let script = format!("set -- {word}; printf %s \"$#$1\"");
            let output = Command::new("bash").args(["-c", &script]).output().unwrap();
            assert_eq!(output.stdout, [b"1", path].concat(), "{word}");
        }
        assert_eq!(shell_path("-n.img"), "./-n.img");
        assert_eq!(shell_path("/tmp/é.img"), "/tmp/é.img");
    }
}
