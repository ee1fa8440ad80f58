//! The order in which people number files.

use std::cmp::Ordering;
use std::path::Path;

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_sort_by_value() {
        let mut names = ["img10.jpg", "IMG2.JPG", "img001.jpg", "img0.jpg"].map(Path::new);
        names.sort_by(|a, b| natural_order(a, b));
        assert_eq!(names, ["img0.jpg", "img001.jpg", "IMG2.JPG", "img10.jpg"].map(Path::new));
    }
}
