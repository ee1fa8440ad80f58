//! Access to frames that are not held in memory.

use image::{DynamicImage, GrayImage};

use crate::work::Key;

/// The frames of a survey, in the order they were taken.
pub trait FrameSource: Sync {
    /// How many frames there are.
    fn count(&self) -> usize;

    /// Width and height of a frame, without decoding it.
    fn size_px(&self, frame: usize) -> [u32; 2];

    /// A hash of all that decides the frame's pixels and mask.
    fn key(&self, frame: usize) -> Key;

    /// Decodes a frame: grey or RGB, 8 or 16 bits, using the whole range. The error names the file and the cause.
    fn load(&self, frame: usize) -> Result<DynamicImage, String>;

    /// Zero where a frame does not show the scene: overlays, parts of the vehicle, junk rows. It has the frame's size.
    fn mask(&self, _frame: usize) -> Option<&GrayImage> {
        None
    }
}
