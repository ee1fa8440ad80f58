//! Video, SIFT and chessboard calibration through OpenCV. Errors are causes in words; the caller names the file.

mod chessboard;
mod keyframes;
mod sift;
mod video;

pub use chessboard::{Calibrated, Chessboard, View};
pub use keyframes::Keyframes;
pub use sift::Sift;
pub use video::{Video, VideoFrame};

/// Keeps OpenCV quiet and on the calling thread: the caller shares out the work, and reports the faults.
fn prepare() {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| {
        // Neither changes a result, so a refusal is no reason to stop.
        let _ = opencv::core::set_num_threads(0);
        let _ = opencv::core::set_log_level(opencv::core::LogLevel::LOG_LEVEL_SILENT);
    });
}

fn cause(error: opencv::Error) -> String {
    format!("OpenCV: {}", error.message.trim())
}

/// A picture as a matrix that borrows its pixels.
fn matrix(image: &image::GrayImage) -> opencv::Result<opencv::boxed_ref::BoxedRef<'_, opencv::core::Mat>> {
    opencv::core::Mat::new_rows_cols_with_data(image.height() as i32, image.width() as i32, image.as_raw())
}
