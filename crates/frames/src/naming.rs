//! Gives each frame a short name that no other has.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// Names each of these files by the fewest last components of its path that tell it from the others.
pub(crate) fn unique_names<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> impl Fn(&Path) -> String {
    let mut by_file_name: BTreeMap<String, Vec<&Path>> = BTreeMap::new();
    paths.for_each(|path| by_file_name.entry(suffix(path, 1)).or_default().push(path));
    move |path| {
        let others = by_file_name.get(&suffix(path, 1)).map_or(&[][..], Vec::as_slice);
        let is_unique = |&n: &usize| others.iter().all(|&other| other == path || suffix(other, n) != suffix(path, n));
        suffix(path, (1..path.iter().count()).find(is_unique).unwrap_or(usize::MAX))
    }
}

fn suffix(path: &Path, components: usize) -> String {
    let skipped = path.iter().count().saturating_sub(components);
    path.iter().skip(skipped).map(|part| part.to_string_lossy()).collect::<Vec<_>>().join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_frames_that_share_a_name_get_folders_and_no_more_than_they_need() {
        let paths = ["d/a/x/1.jpg", "d/b/x/1.jpg", "d/c/1.jpg", "d/c/2.jpg"].map(PathBuf::from);
        let name = unique_names(paths.iter());
        assert_eq!(paths.each_ref().map(|path| name(path)), ["a/x/1.jpg", "b/x/1.jpg", "c/1.jpg", "2.jpg"]);
    }
}
