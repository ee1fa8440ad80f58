//! Finds a frame by the name that a user's table gives it.

use std::collections::HashMap;

use divemap_core::frames::Frames;

/// The frame that each short name stands for; `None` if several share it and none has it as its whole name.
pub(super) struct FrameNames(HashMap<String, Option<usize>>);

/// Those of the usable frames, then of the others.
pub(super) fn all_names(frames: &Frames) -> Vec<&str> {
    frames.list.iter().map(|frame| &*frame.name).chain(frames.left_out.iter().map(|frame| &*frame.0)).collect()
}

impl FrameNames {
    pub(super) fn new(names: &[impl AsRef<str>]) -> Self {
        let (names, mut frames) = (names.iter().map(AsRef::as_ref).enumerate(), HashMap::new());
        for (frame, name) in names.clone() {
            for short in short_names(name) {
                frames.entry(short.to_owned()).and_modify(|known| *known = None).or_insert(Some(frame));
            }
        }
        frames.extend(names.rev().map(|(frame, name)| (name.to_owned(), Some(frame))));
        Self(frames)
    }

    pub(super) fn find(&self, image: &str) -> Option<usize> {
        *short_names(image).find_map(|name| self.0.get(name))?
    }
}

/// A name without a table's formula guard, then without its folders one by one, then without its extension.
fn short_names(name: &str) -> impl Iterator<Item = &str> {
    let name = name.strip_prefix('\'').unwrap_or(name);
    let tails = std::iter::successors(Some(name), |name| name.split_once(['/', '\\']).map(|split| split.1));
    let file = name.rsplit(['/', '\\']).next().unwrap_or(name);
    tails.chain(file.rsplit_once('.').map(|split| split.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_name_stands_for_a_frame_unless_two_share_it() {
        let frames = FrameNames::new(&["port/1.jpg", "starboard/1.jpg", "port/2.jpg"]);
        let found = ["starboard/1.jpg", "1.jpg", "1", "2.JPG", "2"].map(|name| frames.find(name));
        assert_eq!(found, [Some(1), None, None, Some(2), Some(2)]);
    }
}
