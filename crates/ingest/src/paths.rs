//! File names and paths as people order and write them.

use std::cmp::Ordering;
use std::path::{Component, Path, PathBuf};

/// Compares paths with each run of digits as a number, so that `2.jpg` comes before `10.jpg`, and letter case ignored.
pub fn natural_order(a: &Path, b: &Path) -> Ordering {
    runs(a).cmp(runs(b)).then_with(|| a.cmp(b))
}

/// Runs of digits as their length and digits without leading zeros; other runs with length zero.
fn runs(path: &Path) -> impl Iterator<Item = (usize, Vec<u8>)> {
    let bytes = path.as_os_str().as_encoded_bytes();
    bytes.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(|run| {
        let digits = &run[run.iter().take_while(|&&byte| byte == b'0').count()..];
        (if run[0].is_ascii_digit() { digits.len() } else { 0 }, digits.to_ascii_lowercase())
    })
}

/// A file's name as the parts of a split log share it: without its digits, and without the ending of its packing.
pub(crate) fn without_digits(path: &Path) -> String {
    let name =
        path.file_name().unwrap_or_default().to_string_lossy().replace(|letter: char| letter.is_ascii_digit(), "");
    [".gz", ".bz"].iter().fold(name.as_str(), |name, end| name.trim_end_matches(end)).to_owned()
}

/// A name with only letters, digits and single `_` or `-` between them, fit for a file or a key.
pub fn plain_name(name: &str) -> String {
    let words = name.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '-');
    let words: Vec<_> = words.map(|word| word.trim_matches('-')).filter(|word| !word.is_empty()).collect();
    words.join("_").chars().take(80).collect()
}

/// The way from a folder to a file, with forward slashes; the whole path if they share nothing but the root.
pub fn relative_path(folder: &Path, path: &Path) -> std::io::Result<String> {
    let below = std::path::absolute(path)?.strip_prefix(std::path::absolute(folder)?).map(Path::to_owned);
    let way = match below.ok().filter(|way| !way.components().any(|part| part == Component::ParentDir)) {
        Some(way) => way,
        None => {
            let (from, to) = (folder.canonicalize()?, path.canonicalize().or_else(|_| std::path::absolute(path))?);
            let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
            let up = from.components().skip(shared).map(|_| Component::ParentDir);
            if shared > 1 { up.chain(to.components().skip(shared)).collect::<PathBuf>() } else { to }
        }
    };
    let text = way.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    Ok(if text.is_empty() { ".".to_owned() } else { text })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_sort_by_value() {
        let mut names = ["img10.jpg", "IMG2.JPG", "img001.jpg", "img0.jpg"].map(Path::new);
        names.sort_by(|a, b| natural_order(a, b));
        assert_eq!(names, ["img0.jpg", "img001.jpg", "IMG2.JPG", "img10.jpg"].map(Path::new));
    }

    #[test]
    fn a_plain_name_keeps_only_words() {
        assert_eq!(plain_name("/dvl/--bottom track-2 é"), "dvl_bottom_track-2");
    }
}
