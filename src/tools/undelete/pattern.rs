//! Patterns for paths: `*` is any part of a name, `?` any one character, and case does not count.

use crate::fat::names::fold;

pub(super) struct Pattern {
    names: Vec<Vec<char>>,
    starts_at_root: bool,
}

impl Pattern {
    pub fn new(text: &str) -> Self {
        let names = text.split('/').filter(|name| !matches!(*name, "" | "."));
        let names = names.map(|name| fold(name).chars().collect()).collect();
        Self { names, starts_at_root: text.starts_with('/') }
    }

    /// Whether a path ends in this pattern. Its names come last first, each with whether its first
    /// letter is lost, in which case any will do.
    pub fn matches<'a>(&self, mut path: impl Iterator<Item = (&'a str, bool)>) -> bool {
        let ends_alike = self.names.iter().rev().all(|pattern| {
            path.next().is_some_and(|(name, is_lost)| matches_name(pattern, name, is_lost))
        });
        ends_alike && !(self.starts_at_root && path.next().is_some())
    }
}

fn matches_name(pattern: &[char], name: &str, is_first_lost: bool) -> bool {
    let name: Vec<_> = fold(name).chars().collect();
    // Only the latest `*` ever needs to take more: the place after it, and how far it reaches.
    let mut star = None;
    let (mut in_pattern, mut in_name) = (0, 0);
    while let Some(&character) = name.get(in_name) {
        match (pattern.get(in_pattern), &mut star) {
            (Some('*'), _) => {
                in_pattern += 1;
                star = Some((in_pattern, in_name));
            }
            (Some(&it), _)
                if it == '?' || it == character || (is_first_lost && in_pattern == 0) =>
            {
                (in_pattern, in_name) = (in_pattern + 1, in_name + 1);
            }
            (_, Some((after, reach))) => {
                *reach += 1;
                (in_pattern, in_name) = (*after, *reach);
            }
            (_, None) => return false,
        }
    }
    pattern[in_pattern..].iter().all(|&it| it == '*')
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(pattern: &str, path: &str) -> bool {
        Pattern::new(pattern).matches(path.rsplit('/').map(|name| (name, name.starts_with('_'))))
    }

    #[test]
    fn wildcards_stay_within_one_name() {
        assert!(matches("*.jpg", "DCIM/a.b.JPG") && matches("d?im/*a*", "x/DCIM/banana"));
        assert!(!matches("d*.jpg", "DCIM/a.jpg") && !matches("*.jp", "a.jpg"));
    }

    #[test]
    fn a_leading_slash_ties_a_pattern_to_the_root() {
        assert!(matches("/a/b", "a/b") && !matches("/b", "a/b") && !matches("a/b", "b"));
    }

    #[test]
    fn a_lost_letter_matches_the_first_of_a_pattern_only() {
        assert!(matches("readme.*", "_EADME.TXT"));
        assert!(!matches("*z*", "_EADME.TXT") && !matches("rxadme.txt", "_EADME.TXT"));
    }
}
