//! What every call into OpenCV needs.

use opencv::core::{self, LogLevel, Mat};

/// Keeps OpenCV quiet and on the calling thread: the caller shares out the work, and reports the errors.
pub(crate) fn initialise() {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| {
        // Neither changes a result, so a refusal is no reason to stop.
        let _ = core::set_num_threads(0);
        let _ = core::set_log_level(LogLevel::LOG_LEVEL_SILENT);
    });
}

pub(crate) fn cause(error: opencv::Error) -> String {
    format!("OpenCV: {}", error.message.trim())
}

/// A picture as a matrix that borrows its pixels.
pub(crate) fn matrix(image: &image::GrayImage) -> opencv::Result<opencv::boxed_ref::BoxedRef<'_, Mat>> {
    Mat::new_rows_cols_with_data(image.height() as i32, image.width() as i32, image.as_raw())
}

/// Puts a file's name before a cause.
pub(crate) fn in_file(path: &std::path::Path) -> impl Fn(String) -> String {
    move |cause| format!("{}: {cause}", path.display())
}
