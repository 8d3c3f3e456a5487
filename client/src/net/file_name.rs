//! Gives a received file a name that can do no harm (RFC 5547 §10).

use std::io;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// With the extension and a number, this stays under the usual limit of 255 bytes.
const MAX_STEM_BYTES: usize = 200;
const MAX_EXTENSION_BYTES: usize = 16;
/// Names tried with the numbers from 1, and then as many with random ones.
const NUMBERED_NAMES: u32 = 100;
const UNNAMED: &str = "file";

/// Leaves out whatever is special to some file system, is invisible or reorders text.
fn is_plain(c: char) -> bool {
    let invisible = matches!(c, '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}');
    !(c.is_control() || invisible || ":*?\"<>|".contains(c))
}

/// The stem, which is never empty, and the extension with its dot.
fn sanitise(name: &str) -> (String, String) {
    let last = name.rsplit(['/', '\\']).next().unwrap_or_default();
    let plain: String = last
        .chars()
        .map(|c| if is_plain(c) { c } else { '_' })
        .collect();
    // A leading dot hides a file, and a leading dash makes it an option.
    let edge = |c: char| c == '.' || c.is_whitespace();
    let plain = plain
        .trim_start_matches(|c| edge(c) || c == '-')
        .trim_end_matches(edge);
    let dot = plain
        .rfind('.')
        .filter(|dot| plain.len() - dot <= MAX_EXTENSION_BYTES);
    let (stem, extension) = plain.split_at(dot.unwrap_or(plain.len()));
    let fitting = stem
        .char_indices()
        .take_while(|(at, c)| at + c.len_utf8() <= MAX_STEM_BYTES);
    let stem: String = fitting.map(|(_, c)| c).collect();
    (
        if stem.is_empty() {
            UNNAMED.to_owned()
        } else {
            stem
        },
        extension.to_owned(),
    )
}

/// Moves `file` to a free name in `folder`. The kernel decides in one step whether a name is
/// free, so neither a link nor a race can make this replace or write through anything.
pub(super) fn persist(mut file: NamedTempFile, folder: &Path, name: &str) -> io::Result<PathBuf> {
    let (stem, extension) = sanitise(name);
    for attempt in 0..2 * NUMBERED_NAMES {
        let path = folder.join(match attempt {
            0 => format!("{stem}{extension}"),
            1..NUMBERED_NAMES => format!("{stem}-{attempt}{extension}"),
            _ => format!("{stem}-{}{extension}", rand::random::<u32>()),
        });
        match file.persist_noclobber(&path) {
            Ok(_) => return Ok(path),
            Err(taken) if taken.error.kind() == io::ErrorKind::AlreadyExists => file = taken.file,
            Err(other) => return Err(other.error),
        }
    }
    Err(io::ErrorKind::AlreadyExists.into())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn save(folder: &Path, name: &str, content: &str) -> String {
        let file = NamedTempFile::new_in(folder).unwrap();
        fs::write(file.path(), content).unwrap();
        let path = persist(file, folder, name).unwrap();
        assert_eq!(path.parent(), Some(folder));
        assert_eq!(fs::read_to_string(&path).unwrap(), content);
        path.file_name().unwrap().to_str().unwrap().to_owned()
    }

    #[test]
    fn a_name_stays_in_the_folder_and_visible() {
        for (given, saved) in [
            ("site map.png", "site map.png"),
            ("карта.tar.gz", "карта.tar.gz"),
            ("../../up.txt", "up.txt"),
            ("/root.txt", "root.txt"),
            ("..\\..\\c:evil.exe", "c_evil.exe"),
            ("..", "file"),
            ("folder/", "file"),
            ("", "file"),
            (" . .profile", "profile"),
            ("-rf", "rf"),
            ("a\0b\n\x1b[2J.txt. ", "a_b__[2J.txt"),
            ("photo\u{202e}gnp.exe", "photo_gnp.exe"),
        ] {
            let folder = tempfile::tempdir().unwrap();
            assert_eq!(save(folder.path(), given, "x"), saved, "{given:?}");
        }
    }

    #[test]
    fn a_long_name_is_cut_between_characters_and_keeps_its_extension() {
        let folder = tempfile::tempdir().unwrap();
        let saved = save(folder.path(), &("€".repeat(500) + ".pdf"), "x");
        assert_eq!(saved, "€".repeat(66) + ".pdf");
    }

    #[test]
    fn nothing_is_overwritten_however_often_a_name_comes() {
        let folder = tempfile::tempdir().unwrap();
        let names: Vec<_> = (0..250)
            .map(|n| save(folder.path(), "a.txt", &n.to_string()))
            .collect();
        assert_eq!(names[..3], ["a.txt", "a-1.txt", "a-2.txt"]);
        for (n, name) in names.iter().enumerate() {
            assert_eq!(
                fs::read_to_string(folder.path().join(name)).unwrap(),
                n.to_string()
            );
        }
    }

    #[cfg(unix)]
    #[test]
    fn a_link_is_neither_followed_nor_replaced() {
        let (folder, outside) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let (link, target) = (folder.path().join("a"), outside.path().join("absent"));
        std::os::unix::fs::symlink(&target, &link).unwrap();
        assert_eq!(save(folder.path(), "a", "x"), "a-1");
        assert!(link.is_symlink() && !target.exists());
    }
}
